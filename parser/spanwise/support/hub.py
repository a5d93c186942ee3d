"""Fetching a model from Hugging Face, through its own client and into its own cache."""

import errno
import re
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from spanwise.errors import SpanwiseError
from spanwise.support.extras import needs_extra

_NAME = r"\w[\w.-]*"
# A `Path` keeps only one of the two slashes.
_ADDRESS = re.compile(rf"hf://?({_NAME}/{_NAME})(?:@([^/]+))?((?:/{_NAME})*)/?")
# The client's errors by name, since they have moved between its modules.
_CAUSES = {
    "LocalEntryNotFoundError": "it is not in the cache, and no server gave {file}{answer}",
    "OfflineModeIsEnabled": "it is not in the cache, and HF_HUB_OFFLINE is set",
    "EntryNotFoundError": "the repository has no {file}",
    "RevisionNotFoundError": "the repository has no revision {revision}",
    "GatedRepoError": "the repository is gated; ask for access, and run: hf auth login",
    "RepositoryNotFoundError": "no such repository; if it is private, run: hf auth login",
}
_OF_THE_DISK = (errno.EACCES, errno.EPERM, errno.EROFS, errno.ENOSPC, errno.EDQUOT, errno.ENOTDIR)


class HubAddress(NamedTuple):
    """The parts of hf://OWNER/NAME@REVISION/FILE."""

    repository: str
    revision: str | None
    file: str | None


def is_on_hub(name: object) -> bool:
    """Say whether a model's name is an address on Hugging Face."""
    return str(name).startswith("hf:/")


def hub_address(name: str) -> HubAddress:
    """Read an address. A slash in its revision is written as %2F."""
    if not (match := _ADDRESS.fullmatch(name)):
        raise SpanwiseError(f"{name}: should be hf://OWNER/NAME, with perhaps @REVISION and /FILE")
    return HubAddress(match[1], match[2] and unquote(match[2]), match[3][1:] or None)


def fetch_model(name: str, default_file: str) -> Path:
    """Return the cached file of the model at an address, and fetch it if it is new or changed."""
    repository, revision, file = hub_address(name)
    file = file or default_file
    try:
        import huggingface_hub
    except ImportError:
        raise SpanwiseError(f"{name}: this {needs_extra('hub')}") from None
    try:
        return Path(huggingface_hub.hf_hub_download(repository, file, revision=revision))
    except Exception as error:  # Each version of the library has its own HTTP client's errors.
        cause = cause_of(error, HubAddress(repository, revision, file))
        if cause.endswith(f"has no {file}"):
            cause += f"; name its model, as hf://{repository}/FILE"
        raise SpanwiseError(f"{name}: cannot fetch the model: {cause}") from None


def cause_of(error: Exception, address: HubAddress) -> str:
    """Say why the client could not fetch a file."""
    if isinstance(error, OSError) and error.errno in _OF_THE_DISK:
        place = f" ({error.filename})" if error.filename else ""
        return f"cannot write to the cache{place}: {error.strerror}; set HF_HOME to another folder"
    if type(error.__cause__).__name__ == "OfflineModeIsEnabled":
        return _CAUSES["OfflineModeIsEnabled"]
    known = [own.__name__ for own in type(error).__mro__ if own.__name__ in _CAUSES]
    if not known:
        return f"{type(error).__name__}: {str(error).strip()}".partition("\n")[0]
    response = getattr(error.__cause__, "response", None)  # A mirror may refuse with no reason.
    answer = "; connect to the network" if response is None else f" (HTTP {response.status_code})"
    return _CAUSES[known[0]].format(**address._asdict(), answer=answer)
