"""Fetching a model from Hugging Face, through its own client and into its own cache."""

import re
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from spanwise.errors import SpanwiseError

_NAME = r"\w[\w.-]*"
# A `Path` keeps only one of the two slashes.
_ADDRESS = re.compile(rf"hf://?({_NAME}/{_NAME})(?:@([^/]+))?((?:/{_NAME})*)/?")
# The client's errors by name, since they have moved between its modules.
_CAUSES = {
    "LocalEntryNotFoundError": "it is not in the cache, and no server gave {file}{answer}",
    "OfflineModeIsEnabled": "it is not in the cache, and HF_HUB_OFFLINE is set",
    "EntryNotFoundError": "the repository has no {file}; name its model, as hf://{repository}/FILE",
    "RevisionNotFoundError": "the repository has no revision {revision}",
    "GatedRepoError": "the repository is gated; ask for access, and run: hf auth login",
    "RepositoryNotFoundError": "no such repository; if it is private, run: hf auth login",
}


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
        raise SpanwiseError(
            f"{name}: this needs a client; run: pip install huggingface-hub"
        ) from None
    try:
        return Path(huggingface_hub.hf_hub_download(repository, file, revision=revision))
    except Exception as error:  # Each version of the library has its own HTTP client's errors.
        known = [own.__name__ for own in type(error).__mro__ if own.__name__ in _CAUSES]
        cause = f"{type(error).__name__}: {str(error).strip()}".partition("\n")[0]
        if known:
            # A mirror may refuse a file without saying why.
            response = getattr(error.__cause__, "response", None)
            answer = "" if response is None else f" (HTTP {response.status_code})"
            names = {"repository": repository, "revision": revision, "file": file}
            cause = _CAUSES[known[0]].format(**names, answer=answer)
        raise SpanwiseError(f"{name}: cannot fetch the model: {cause}") from None
