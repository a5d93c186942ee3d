"""Opening a model by name or by path."""

from importlib import import_module
from pathlib import Path

from spanwise.chart.backends import Hardware
from spanwise.errors import SpanwiseError
from spanwise.parsing.config import Config, DecodingOptions
from spanwise.parsing.model_file import ModelParts, read_model
from spanwise.parsing.parser import Parser
from spanwise.support.files import PathLike
from spanwise.support.shipped import shipped

DEFAULT_MODEL = "english"


def kind_of(config: Config) -> type[Parser]:
    """Each kind is imported only when it is needed, since the neural ones bring in torch."""
    name = config.recursive.decoder if config.model.kind == "recursive" else config.model.kind
    folder = f"recursive.{name}" if config.model.kind == "recursive" else name
    return getattr(import_module(f"spanwise.kinds.{folder}.parser"), f"{name.title()}Parser")


def find_model(model: PathLike | None) -> Path:
    models = shipped("models", ".model")
    if model is None or (str(model) in models and not Path(model).is_file()):
        return models[DEFAULT_MODEL if model is None else str(model)]
    if not Path(model).exists():
        raise SpanwiseError(f"{model}: no such model file; shipped models: {', '.join(models)}")
    return Path(model)


def load(
    model: PathLike | None = None,
    *,
    device: str = "auto",
    backend: str = "auto",
    threads: int | None = None,
    max_length: int | None = None,
) -> Parser:
    """Open a model file, or a shipped model by name; by default the shipped English one."""
    hardware, path = Hardware(device, backend, threads), find_model(model)
    return from_parts(read_model(path), str(path), hardware, max_length)


def from_parts(
    parts: ModelParts, path: str, hardware: Hardware, max_length: int | None = None
) -> Parser:
    try:
        config = Config.checked(parts.config)
    except SpanwiseError as error:
        raise SpanwiseError(f"{path}: {error}; a newer spanwise may have saved it") from None
    if max_length is not None:
        decoding = DecodingOptions.checked(
            config.decoding.model_dump() | {"max_length": max_length}
        )
        config = config.model_copy(update={"decoding": decoding})
    try:
        return kind_of(config)._from_parts(config, parts, hardware)
    except SpanwiseError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise SpanwiseError(f"{path}: the model's tables do not fit together ({error})") from error
