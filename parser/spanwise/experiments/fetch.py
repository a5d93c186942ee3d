"""Downloading the benchmark's treebank."""

import hashlib
import logging
from http.client import HTTPException
from pathlib import Path
from urllib.request import urlopen

from tqdm import tqdm

from spanwise.errors import SpanwiseError
from spanwise.support.output import OutputFile

log = logging.getLogger(__name__)

CRAFT = (
    "https://raw.githubusercontent.com/UCDenver-ccp/CRAFT/"
    "2abe82b8bb8089448b84937d5f61d8c218011322/structural-annotation/treebank/penn"
)
CHECKSUMS = Path(__file__).with_name("craft.sha256")
_CREDIT = "CRAFT is by the University of Colorado (Verspoor et al. 2012), under CC BY 3.0"
_WAIT_SECONDS = 60
_LARGEST_FILE = 1 << 25  # Bytes.


def fetch_craft(folder: Path, source: str = CRAFT) -> None:
    """Download the files that `folder` lacks. Each is saved only if its checksum is right."""
    if not source.startswith(("https://", "http://")):
        raise SpanwiseError(f"{source}: a source should begin with https:// or http://")
    lines = [line.split() for line in CHECKSUMS.read_text("ascii").splitlines() if line[0] != "#"]
    fetched = 0
    for checksum, name in tqdm(lines, "fetching", unit=" files", leave=False, disable=None):
        target = folder / name
        url = f"{source.rstrip('/')}/{Path(name).name}"
        if target.is_file():
            if hashlib.sha256(target.read_bytes()).hexdigest() != checksum:
                raise SpanwiseError(f"{target}: differs from CRAFT's; move it away to fetch that")
            continue
        output = OutputFile(target, inputs=[])
        try:
            with urlopen(url, timeout=_WAIT_SECONDS) as response:
                content = response.read(_LARGEST_FILE)
        except (OSError, HTTPException, ValueError) as error:
            raise SpanwiseError(f"{url}: {error}; run this again to go on from there") from None
        if hashlib.sha256(content).hexdigest() != checksum:
            raise SpanwiseError(f"{url}: its checksum is wrong, so it was not saved")
        output.write(content)
        fetched += 1
    log.info("%s has all %d files, %d of them new. %s", folder, len(lines), fetched, _CREDIT)
