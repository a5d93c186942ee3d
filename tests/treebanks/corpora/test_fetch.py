import csv
import hashlib
import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from spanwise.treebanks.corpora import fetch


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """A folder, served on loopback."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    (folder := tmp_path / "mirror").mkdir()
    server = ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder)
    )
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield folder, f"http://127.0.0.1:{server.server_port}"
    server.shutdown()
    server.server_close()


def test_fetch_saves_only_what_matches(mirror, cli, write, tmp_path, monkeypatch):
    (folder, url), out = mirror, tmp_path / "craft"
    sums = [hashlib.sha256(content).hexdigest() for content in (b"one", b"two")]
    monkeypatch.setattr(fetch, "CHECKSUMS", write(f"{sums[0]} train/1.tree\n{sums[1]} dev/2.tree"))
    run = partial(cli, "fetch", "craft", "--source", url, "--out", out)
    (folder / "1.tree").write_text("one")
    assert "2.tree: HTTP Error 404" in run().err
    (folder / "1.tree").unlink()
    (folder / "2.tree").write_text("tw")
    assert "checksum is wrong" in run().err and not (out / "dev/2.tree").exists()
    (folder / "2.tree").write_text("two")
    assert run().code == 0 and (out / "dev/2.tree").read_text() == "two"
    (out / "dev/2.tree").write_text("mine")
    assert "differs from CRAFT's" in run().err and (out / "dev/2.tree").read_text() == "mine"


def test_fetch_gives_the_benchmarks_split(shared, mirror, cli, tmp_path):
    craft = shared / "treebanks/craft"
    for file in craft.glob("*/*.tree"):
        (mirror[0] / file.name).symlink_to(file)
    out = tmp_path / "c"
    assert cli("fetch", "craft", "--source", mirror[1], "--out", out).code == 0
    assert {f.relative_to(out) for f in out.glob("*/*")} == {
        f.relative_to(craft) for f in craft.glob("*/*")
    }


@pytest.mark.parametrize("layout", ["{file}", "{repository}/{commit}/{path}"])
def test_fetch_builds_masc_from_its_sources(layout, shared, mirror, cli, tmp_path):
    raw, full = shared / "treebanks/masc-raw", shared / "treebanks/masc-full"
    rows = list(csv.DictReader((raw / "sources.tsv").read_text().splitlines(), delimiter="\t"))
    out = tmp_path / "masc"
    if layout == "{file}":  # Mending it all once is enough.
        shutil.copytree(full / "train", out / "train")
    for row in rows:
        served = mirror[0] / layout.format(**row)
        served.parent.mkdir(parents=True, exist_ok=True)
        served.symlink_to(raw / row["file"])
    assert cli("fetch", "masc", "--source", mirror[1], "--out", out).code == 0

    def contents(folder):
        return {file.relative_to(folder): file.read_bytes() for file in folder.glob("*/*")}

    assert contents(out) == contents(full)


def test_fetch_mends_masc_and_checks_both_forms(mirror, cli, write, tmp_path, monkeypatch):
    raw = (
        b'( (CODE <TURN>))\n( (S (" ") (REF (NP-SBJ (NN and$$or) (CODE <bracket>) (NN x)))\n'
        b'  (CODE <$$bracket>) (VP (BES RSQUOs) (SU /)) (" ")))'
    )
    mended = (
        b'( (S (`` ") (NP-SBJ (NN and/or) (-LRB- -LSB-) (NN x) (-RRB- -RSB-)) '
        b"(VP (VBZ 's)) ('' \")))\n"
    )
    sums = "\t".join(hashlib.sha256(content).hexdigest() for content in (raw, mended))
    monkeypatch.setattr(fetch, "MASC_SOURCES", write(f"dev/a.mrg\tit's.mrg\t{sums}\n"))
    run = partial(cli, "fetch", "masc", "--source", mirror[1], "--out", tmp_path / "out")
    assert "a.mrg: HTTP Error 404" in run().err
    (mirror[0] / "it's.mrg").write_bytes(raw + b" ")
    assert "checksum is wrong" in run().err
    (mirror[0] / "it's.mrg").write_bytes(raw)
    assert run().code == 0 and (tmp_path / "out/dev/a.mrg").read_bytes() == mended
    assert "1 files, 0 of them new" in run().err
