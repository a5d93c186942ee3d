"""Finding, fetching and checking the files of the frozen encoder that a model's adapters need."""

import logging
import re
from pathlib import Path
from typing import Any

import huggingface_hub

from spanwise.errors import SpanwiseError
from spanwise.support.files.reading import checksum_of
from spanwise.support.hub import HubAddress, cause_of

log = logging.getLogger(__name__)

_SETTINGS = re.compile(r"(config|tokenizer_config|special_tokens_map|added_tokens)\.json")
# Of each of these two lists, the library reads the first kind of file that a folder has.
_WEIGHTS = (
    re.compile(r"model(-\d+-of-\d+)?\.safetensors(\.index\.json)?"),
    re.compile(r"pytorch_model(-\d+-of-\d+)?\.bin(\.index\.json)?"),
)
_TOKENIZERS = (re.compile(r"tokenizer\.json"), re.compile(r"vocab\.\w+|merges\.txt|[\w.]+\.model"))
_ADVICE = "name a folder that holds its files, with --encoder or encoder="


def describe_files(name: str) -> dict[str, Any]:
    """Return the name, the revision and the checksums of a transformer that has been loaded."""
    if Path(name).is_dir():
        folder, revision = Path(name).absolute(), None
        name = str(folder)
    else:
        folder = Path(str(huggingface_hub.try_to_load_from_cache(name, "config.json"))).parent
        revision = folder.name
    present = sorted(path.name for path in folder.iterdir())
    needed = list(filter(_SETTINGS.fullmatch, present))
    for kinds in (_WEIGHTS, _TOKENIZERS):
        needed += next(filter(None, (list(filter(kind.fullmatch, present)) for kind in kinds)), [])
    files = {
        file: {"bytes": (folder / file).stat().st_size, "sha256": checksum_of(folder / file)}
        for file in needed
    }
    return {"name": name, "revision": revision, "files": files}


def checked_folder(source: dict[str, Any], preferred: str) -> Path:
    """Return a folder that holds the very files that `describe_files` described.

    Args:
        source: What `describe_files` returned.
        preferred: The config's `encoder.transformer`, which is used if it is a folder.
    """
    name = source["name"]
    for file in source["files"]:
        if not any(kind.fullmatch(file) for kind in (_SETTINGS, *_WEIGHTS, *_TOKENIZERS)):
            raise ValueError(f"{file} is not a file of an encoder")
    if Path(preferred).is_dir():
        folder = Path(preferred)
    elif source["revision"] is not None:
        return _fetched(source)
    elif Path(name).is_dir():
        folder = Path(name)
    else:
        raise SpanwiseError(f"this model's encoder was in {name}, which is not there; {_ADVICE}")
    for file, expected in source["files"].items():
        path = folder / file
        if not path.is_file():
            raise SpanwiseError(f"{folder}: has no {file}, which this model needs from {name}")
        if checksum_of(path) != expected["sha256"]:
            raise SpanwiseError(
                f"{path}: its checksum is not that of the file in {name} that this model was "
                "trained on; copy it again, or name another folder"
            )
    return folder


def _fetched(source: dict[str, Any]) -> Path:
    """Return the encoder's folder in Hugging Face's cache. A sound file needs no network."""
    name, revision, files = source["name"], source["revision"], source["files"]

    def is_sound(file: str) -> bool:
        return checksum_of(paths[file]) == files[file]["sha256"]

    cached = {
        file: huggingface_hub.try_to_load_from_cache(name, file, revision=revision)
        for file in files
    }
    paths = {file: path for file, path in cached.items() if isinstance(path, str)}
    damaged = [file for file in paths if not is_sound(file)]
    for file in damaged:
        log.warning("%s: this file of the encoder is damaged, so it is fetched again", paths[file])
    if missing := [file for file in files if file not in paths]:
        megabytes = sum(files[file]["bytes"] for file in missing) / 1e6
        log.warning("fetching the encoder %s from Hugging Face, once (%.0f MB)", name, megabytes)
    for file in [*damaged, *missing]:
        # A file may be missing only because its link is, while the cache keeps a damaged copy.
        for is_forced in [True] if file in damaged else [False, True]:
            paths[file] = _download(HubAddress(name, revision, file), is_forced)
            if is_sound(file):
                break
        else:
            raise SpanwiseError(
                f"the {file} that the server gives for {name} is not the one that this model was "
                f"trained on; {_ADVICE}"
            )
    return Path(paths["config.json"]).parent


def _download(address: HubAddress, is_forced: bool) -> str:
    name, revision, file = address
    try:
        return huggingface_hub.hf_hub_download(
            name, str(file), revision=revision, force_download=is_forced
        )
    except Exception as error:  # Each version of the library has its own HTTP client's errors.
        # When it is forced, the library wraps the true cause in a ValueError.
        reason = error.__cause__ if type(error) is ValueError else None
        cause = cause_of(reason if isinstance(reason, Exception) else error, address)
        raise SpanwiseError(
            f"cannot fetch the encoder {name} from Hugging Face: {cause}. Or {_ADVICE}"
        ) from None
