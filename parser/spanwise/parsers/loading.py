"""Opening a model by name or by path."""

from importlib import import_module
from pathlib import Path

from spanwise.chart.backends import Hardware
from spanwise.errors import SpanwiseError
from spanwise.files import PathLike
from spanwise.parsers.base import Parser
from spanwise.parsers.config import Config, DecodingOptions
from spanwise.parsers.model_file import read_model

DEFAULT_MODEL = "english-pcfg"


def kind_of(config: Config) -> type[Parser]:
    """Each kind is imported only when it is needed, since the neural ones bring in torch."""
    name = config.recursive.decoder if config.model.kind == "recursive" else config.model.kind
    return getattr(import_module(f"spanwise.parsers.{name}"), f"{name.title()}Parser")


def shipped_models() -> dict[str, Path]:
    """They sit inside the package in a wheel, and at the top of a checkout."""
    package = Path(__file__).resolve().parents[1]
    folder = package / "models" if (package / "models").is_dir() else package.parents[1] / "models"
    return {path.stem: path for path in sorted(folder.glob("*.model"))}


def load(
    model: PathLike | None = None,
    *,
    device: str = "auto",
    backend: str = "auto",
    threads: int | None = None,
    max_length: int | None = None,
) -> Parser:
    """Open a model file, or a shipped model by name; by default the shipped English one."""
    hardware, shipped = Hardware(device, backend, threads), shipped_models()
    path = DEFAULT_MODEL if model is None else model
    if model is None or not Path(path).is_file():
        if not Path(path).exists() and str(path) not in shipped:
            raise SpanwiseError(f"{path}: no such model file; shipped models: {', '.join(shipped)}")
        path = shipped.get(str(path), path)
    parts = read_model(path)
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
