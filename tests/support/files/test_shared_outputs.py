"""Outputs that another run, the shell, a full disk or a file's permissions have a say in."""

import errno
import os
import stat
import subprocess
import sys

import pytest

from helpers import SAMPLE, sample_sentences, tiny
from spanwise import SpanwiseError
from spanwise.documents import sources
from spanwise.kinds.pcfg.model import PcfgModel
from spanwise.support.files.output import OutputFile

TEXT = "".join(" ".join(words) + "\n" for words in sample_sentences("train"))
DATA = "--train", SAMPLE / "train.mrg", "--dev", SAMPLE / "dev.mrg"
HOLDER = """
import sys
from spanwise.support.files.output import OutputFile
with OutputFile(sys.argv[1], []).locked():
    print(flush=True)
    sys.stdin.read()
"""


@pytest.fixture
def parse(cli, sample_model, monkeypatch):
    monkeypatch.setattr(sources, "SHARE_CHARACTERS", 300)
    return lambda *more: cli(
        "parse", "--model", sample_model, "--input=tokens", "--jobs=1", *more, stdin=TEXT
    )


@pytest.fixture
def in_third_window(monkeypatch):
    """Arranges for something to happen once, in the middle of a parse."""

    def arrange(action):
        decode, calls = PcfgModel.decode, []

        def hooked(*arguments):
            calls.append(None)
            if len(calls) == 3:
                action()
            return decode(*arguments)

        monkeypatch.setattr(PcfgModel, "decode", hooked)

    return arrange


def interrupt():
    raise KeyboardInterrupt


def test_a_second_parse_is_refused_while_the_first_lives(
    parse, in_third_window, sample_model, write
):
    expected, out, second = parse().out, write("old", "out"), []
    command = [sys.executable, "-m", "spanwise", "parse", "--model", sample_model, "--out", out]
    in_third_window(lambda: second.append(subprocess.run(command, input=b"", capture_output=True)))
    assert parse("--out", out).code == 0 and out.read_text() == expected
    assert second[0].returncode == 2 and b"out: another run is writing this" in second[0].stderr


def test_a_killed_run_leaves_nothing_that_blocks_the_next(parse, tmp_path):
    out, pipes = tmp_path / "out", {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER, out], **pipes) as holder:
        holder.stdout.readline()
        assert "another run" in parse("--out", out).err
        holder.kill()
    (tmp_path / f".out.progress.{'0' * 32}.tmp").write_text("half")
    assert parse("--out", out).code == 0 and list(tmp_path.iterdir()) == [out]


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def test_a_file_system_with_no_locks_gets_a_warning(code, parse, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(code, "refused")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    run = parse("--out", out := tmp_path / "out")
    assert run.code == 0 and run.err.count("files cannot be locked here") == 1
    assert list(tmp_path.iterdir()) == [out] and out.read_text().startswith("(TOP")


@pytest.mark.skipif(sys.platform != "linux", reason="it needs /dev/full")
@pytest.mark.parametrize("redirection", ["> /dev/full", ">&-"])
def test_a_failed_write_names_standard_output(redirection):
    command = f"echo '(S (N a))' | {sys.executable} -m spanwise convert - {redirection}"
    done = subprocess.run(command, shell=True, capture_output=True, text=True)
    assert done.returncode == 1 and done.stderr.count("\n") == 1
    assert done.stderr.startswith("spanwise: error: standard output: cannot write: ")


@pytest.mark.parametrize("given", ["folder", "glob", "names"])
def test_a_command_does_not_read_its_own_output(given, write, tmp_path):
    trees, table = write("(S (N a))", "a.mrg"), write("", "r.csv")
    paths = {"folder": [tmp_path], "glob": [tmp_path / "*"], "names": [trees, table]}[given]
    with table.open("w") as out:
        command = [sys.executable, "-m", "spanwise", "measure", *paths]
        done = subprocess.run(command, stdout=out, stderr=subprocess.PIPE, check=True)
    assert (b"r.csv: the output goes to this file" in done.stderr) == (given == "names")
    assert [row.split(",")[0] for row in table.read_text().splitlines()] == ["file", str(trees)]


def test_training_labelling_and_sweeps_are_locked_too(cli, sample_model, write, tmp_path):
    sweep = "sweep", write('extends = "pcfg-plain"\nsweep.seed = [0]', "s.toml"), *DATA, "--out"
    assert cli(*sweep, tmp_path / "runs").code == 0
    (run,) = (tmp_path / "runs").glob("*/")
    (run / "metrics.json").unlink()
    label = "label", write(TEXT, "a.txt"), "--model", sample_model, "--out", tmp_path
    for path, command in {
        tmp_path / "m": ("train", "pcfg", *DATA, "--out", tmp_path / "m"),
        tmp_path / "a/0000.mrg": label,
        run / "checkpoint": (*sweep, tmp_path / "runs"),
    }.items():
        with OutputFile(path, []).locked():
            refused = cli(*command)
        assert refused.code == 2 and "another run is writing" in refused.err
    with OutputFile(tmp_path / "c", []).locked(), pytest.raises(SpanwiseError, match="another run"):
        tiny("span", checkpoint=tmp_path / "c")


@pytest.mark.skipif(sys.platform == "win32", reason="it has no such names")
@pytest.mark.parametrize("name", ["/dev/stdout", "/dev/fd/1", "link"])
def test_a_log_that_the_shell_appends_to_keeps_its_lines(name, write, tmp_path):
    log = write("earlier\n", "log")
    (tmp_path / "link").symlink_to("/dev/stdout")
    command = [sys.executable, "-m", "spanwise", "parse", "--out", name, "--device", "cpu"]
    with log.open("ab") as stream:
        subprocess.run(command, input=b"It rained.", stdout=stream, cwd=tmp_path, check=True)
    first, second = log.read_text().splitlines()
    assert first == "earlier" and second.startswith("(TOP")


@pytest.mark.skipif(sys.platform == "win32", reason="it has no such permissions")
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_a_replaced_file_keeps_its_permissions(mode, parse, in_third_window, cli, write, tmp_path):
    def mode_of(path):
        return stat.S_IMODE(path.stat().st_mode)

    (out := write("old", "out")).chmod(mode)
    meanwhile = []
    in_third_window(lambda: meanwhile.append(mode_of(tmp_path / "out.partial")))
    assert parse("--out", out).code == 0 and mode_of(out) == mode
    assert meanwhile == [mode | stat.S_IWUSR]  # A run that resumes must write to the draft.
    assert cli("train", "pcfg", *DATA, "--out", out).code == 0 and mode_of(out) == mode


def test_a_broken_run_in_its_input_folder_resumes(parse, in_third_window, write):
    folder = write(TEXT, "corpus/a.txt").parent
    expected, out = parse(folder).out, folder / "trees.mrg"
    in_third_window(interrupt)
    assert parse(folder, "--out", out).code == 130
    assert "resuming with 2 of" in parse(folder, "--out", out).err and out.read_text() == expected


def test_a_mistaken_option_leaves_the_finished_parts(parse, in_third_window, tmp_path):
    assert parse("--trace", "--out", tmp_path / "out").code == 2 and not any(tmp_path.iterdir())
    in_third_window(interrupt)
    parse("--out", tmp_path / "out")
    assert parse("--trace", "--out", tmp_path / "out").code == 2
    assert "resuming with 2 of its 2" in parse("--out", tmp_path / "out").err


def test_a_users_own_partial_file_is_still_an_input(parse, write):
    folder = write(TEXT, "corpus/trees.mrg.partial").parent
    assert "would overwrite the input" in parse(folder, "--out", folder / "trees.mrg").err


def test_a_resumed_parse_counts_the_whole_files_flat_trees(parse, in_third_window, tmp_path):
    command = "--max-length", 6, "--out", tmp_path / "out"
    expected = parse(*command).err.splitlines()[-1]
    in_third_window(interrupt)
    parse(*command)
    resumed = parse(*command).err
    assert "fallback tree" in expected and "resuming" in resumed
    assert resumed.splitlines()[-1] == expected


def test_a_full_disk_names_the_file_and_the_way_on(parse, tmp_path, monkeypatch):
    def full_at_third_window(descriptor):
        progress, partial = tmp_path / "out.progress", tmp_path / "out.partial"
        is_text = partial.exists() and os.path.samestat(os.fstat(descriptor), partial.stat())
        if is_text and progress.read_bytes().count(b"\n") == 2:
            raise OSError(errno.ENOSPC, "No space left on device")

    expected, out = parse().out, tmp_path / "out"
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full_at_third_window)
        failed = parse("--out", out)
    assert failed.code == 2 and "out.partial: cannot write: No space left" in failed.err
    assert "the same command resumes" in failed.err
    assert "resuming with 2" in parse("--out", out).err and out.read_text() == expected


def test_a_closed_pipe_on_windows_ends_quietly(cli, monkeypatch):
    def closed(_):
        raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr("spanwise.cli.commands._invoke", closed)
    monkeypatch.setattr(os, "dup2", lambda *_: None)
    monkeypatch.setattr(sys.stdout, "fileno", lambda: 1, raising=False)
    assert cli("info").code == 1
    monkeypatch.setattr(sys, "platform", "win32")
    run = cli("info")
    assert (run.code, run.err) == (141, "")
