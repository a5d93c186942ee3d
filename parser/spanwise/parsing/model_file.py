"""The model file, a zip of JSON and safetensors. It has no pickle, so opening it runs no code."""

import io
import json
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

from safetensors import SafetensorError

from spanwise.errors import SpanwiseError
from spanwise.support.files.reading import PathLike

# A process that reads only a config is spared the import of NumPy.
if TYPE_CHECKING:
    from spanwise.support.arrays import Array

FORMAT = "spanwise-model"
VERSION = 1


class ModelParts(NamedTuple):
    """The contents of a model file. docs/formats.md lists those of each kind."""

    config: dict[str, Any]
    vocabularies: dict[str, Any]
    tensors: dict[str, "Array"]
    provenance: dict[str, Any] | None = None  # How it was trained, and what it then scored.


def model_bytes(parts: ModelParts) -> bytes:
    """Return the bytes of a model file. Equal parts give equal bytes, since it holds no dates."""
    import safetensors.numpy

    manifest = {"format": FORMAT, "version": VERSION, "config": parts.config}
    if parts.provenance:
        manifest["provenance"] = parts.provenance
    members = {
        "manifest.json": json.dumps(manifest, indent=2).encode(),
        "vocabularies.json": json.dumps(parts.vocabularies).encode(),
        "tensors.safetensors": safetensors.numpy.save(parts.tensors),
    }
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, member in members.items():
            archive.writestr(zipfile.ZipInfo(name), member, zipfile.ZIP_DEFLATED)
    return content.getvalue()


def read_model(path: PathLike | io.BytesIO) -> ModelParts:
    """Read a model file, or raise an error that says why it cannot be read."""
    import safetensors.numpy

    with _opened(path) as (manifest, archive):
        return ModelParts(
            manifest["config"],
            json.loads(archive.read("vocabularies.json")),
            safetensors.numpy.load(archive.read("tensors.safetensors")),
            manifest.get("provenance"),
        )


def read_config(path: PathLike) -> dict[str, Any]:
    """Read only the config of a model file, which is quick however large the model is."""
    with _opened(path) as (manifest, _):
        return manifest["config"]


def read_vocabularies(path: PathLike) -> dict[str, Any]:
    """Read only the vocabularies of a model file."""
    with _opened(path) as (_, archive):
        return json.loads(archive.read("vocabularies.json"))


@contextmanager
def explaining_damage(name: str) -> Iterator[None]:
    """Explain any failure to build a model from the contents of its file."""
    try:
        yield
    except SpanwiseError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        cause = f"its weights do not match its vocabulary ({error})"
        raise SpanwiseError(f"{name}: the model file is damaged: {cause}") from error


@contextmanager
def _opened(path: PathLike | io.BytesIO) -> Iterator[tuple[dict[str, Any], zipfile.ZipFile]]:
    """Check a file's format, and give its manifest and its archive. Explain any failure to read."""
    try:
        with zipfile.ZipFile(path) as archive:
            manifest = json.loads(archive.read("manifest.json"))
            if manifest["format"] != FORMAT:
                raise KeyError(FORMAT)
            if manifest["version"] > VERSION:
                raise SpanwiseError(
                    f"{path}: the model has format {manifest['version']}, and this spanwise "
                    f"reads up to {VERSION}; upgrade spanwise"
                )
            yield manifest, archive
    except SpanwiseError:
        raise
    except OSError as error:
        raise SpanwiseError(f"{path}: {error.strerror or error}") from None
    except (
        zipfile.BadZipFile, zlib.error, SafetensorError,
        EOFError, LookupError, RuntimeError, TypeError, ValueError,
    ):  # fmt: skip
        raise SpanwiseError(f"{path}: not a spanwise model, or cut short or damaged") from None
