"""Downloading the benchmarks' treebanks."""

import hashlib
import logging
from collections.abc import Callable, Sequence
from http.client import HTTPException
from pathlib import Path
from typing import NamedTuple
from urllib.error import HTTPError
from urllib.parse import quote
from urllib.request import urlopen

from tqdm import tqdm

from spanwise.errors import SpanwiseError
from spanwise.support.files.output import OutputFile
from spanwise.treebanks.corpora.masc import mend_document

log = logging.getLogger(__name__)

_GITHUB = "https://raw.githubusercontent.com"
_CRAFT = (
    f"{_GITHUB}/UCDenver-ccp/CRAFT/2abe82b8bb8089448b84937d5f61d8c218011322"
    "/structural-annotation/treebank/penn"
)
CHECKSUMS = Path(__file__).with_name("craft.sha256")
MASC_SOURCES = Path(__file__).with_name("masc.tsv")
_WAIT_SECONDS = 60
_LARGEST_FILE = 1 << 25  # Bytes.
_NOT_FOUND = 404


class _Document(NamedTuple):
    """One file of a treebank."""

    name: str  # Where it is saved, such as train/11532192.tree.
    urls: list[str]  # They are tried in order.
    published_checksum: str
    saved_checksum: str


def fetch_craft(folder: Path, source: str | None) -> None:
    """Download the files of CRAFT that `folder` lacks, from GitHub or from a mirror."""
    source = _checked(source or _CRAFT)
    documents = [
        _Document(name, [f"{source}/{Path(name).name}"], checksum, checksum)
        for checksum, name in map(str.split, _rows(CHECKSUMS))
    ]
    _fetch(documents, folder, "CRAFT", lambda content, _: content)
    log.info("CRAFT is by the University of Colorado (Verspoor et al. 2012), under CC BY 3.0")


def fetch_masc(folder: Path, source: str | None) -> None:
    """Build the files of masc-full that `folder` lacks.

    A mirror may hold the published files under GitHub's paths, or under the names that they get.
    """
    host = _checked(source or _GITHUB)
    documents = []
    for name, path, published, mended in (row.split("\t") for row in _rows(MASC_SOURCES)):
        places = [path, Path(name).name] if source else [path]
        urls = [f"{host}/{quote(place)}" for place in places]
        documents.append(_Document(name, urls, published, mended))
    _fetch(documents, folder, "MASC", lambda raw, name: mend_document(raw.decode(), name).encode())
    log.info("MASC is by the American National Corpus (Ide et al. 2010), under CC BY 3.0 US")


def _rows(table: Path) -> list[str]:
    return [line for line in table.read_text("ascii").splitlines() if not line.startswith("#")]


def _checked(source: str) -> str:
    if not source.startswith(("https://", "http://")):
        raise SpanwiseError(f"{source}: a source should begin with https:// or http://")
    return source.rstrip("/")


def _fetch(
    documents: Sequence[_Document],
    folder: Path,
    corpus: str,
    prepare: Callable[[bytes, str], bytes],
) -> None:
    """Save each document that is missing, but only if its checksums are right."""
    fetched = 0
    for document in tqdm(documents, "fetching", unit=" files", leave=False, disable=None):
        target = folder / document.name
        if target.is_file():
            if _checksum(target.read_bytes()) != document.saved_checksum:
                message = f"{target}: differs from {corpus}'s; move it away to fetch that"
                raise SpanwiseError(message)
            continue
        output = OutputFile(target, inputs=[])
        url, published = _download(document.urls)
        if _checksum(published) != document.published_checksum:
            raise SpanwiseError(f"{url}: its checksum is wrong, so it was not saved")
        content = prepare(published, url)
        if _checksum(content) != document.saved_checksum:
            raise SpanwiseError(f"{url}: mending it gave other trees than the benchmark has")
        output.write(content)
        fetched += 1
    log.info("%s has all %d files, %d of them new", folder, len(documents), fetched)


def _download(urls: Sequence[str]) -> tuple[str, bytes]:
    """Return the first address that has a file, and that file."""
    url, *others = urls
    try:
        with urlopen(url, timeout=_WAIT_SECONDS) as response:
            return url, response.read(_LARGEST_FILE)
    except (OSError, HTTPException, ValueError) as error:
        if others and isinstance(error, HTTPError) and error.code == _NOT_FOUND:
            return _download(others)
        raise SpanwiseError(f"{url}: {error}; run this again to go on from there") from None


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
