"""The models and configs that come with the package, and finding a model by its name."""

import os
from pathlib import Path

from spanwise.errors import SpanwiseError
from spanwise.support.files.reading import PathLike
from spanwise.support.hub import fetch_model, is_on_hub

DEFAULT_MODEL = "english"
MODEL_OF_A_RUN = "model.model"
PACKAGE_FOLDER = Path(__file__).resolve().parents[1]


def shipped_models() -> dict[str, Path]:
    """Return the file of each shipped model, by the model's name."""
    return _shipped_files("models", ".model")


def shipped_configs() -> dict[str, Path]:
    """Return the file of each shipped config, by the config's name."""
    return _shipped_files("configs", ".toml")


def find_model(model: PathLike | None) -> Path:
    """Return a model's file. A file of the user's own wins over a shipped model of that name."""
    shipped = shipped_models()
    if model is None:
        return shipped[DEFAULT_MODEL]
    if not isinstance(model, str | os.PathLike):
        raise SpanwiseError(f"a model is given by its name or its path, not as {model!r:.60}")
    if is_on_hub(model):
        return fetch_model(str(model), MODEL_OF_A_RUN)
    if str(model) in shipped and not Path(model).is_file():
        return shipped[str(model)]
    if not Path(model).exists():
        raise SpanwiseError(f"{model}: no such model file; shipped models: {', '.join(shipped)}")
    if not Path(model).is_dir():
        return Path(model)
    if not (Path(model) / MODEL_OF_A_RUN).is_file():
        raise SpanwiseError(f"{model}: is a folder, and has no {MODEL_OF_A_RUN} as a run's does")
    return Path(model) / MODEL_OF_A_RUN


def _shipped_files(folder_name: str, suffix: str) -> dict[str, Path]:
    # A wheel holds these folders inside the package. A checkout has them at its top.
    folder = PACKAGE_FOLDER / folder_name
    if not folder.is_dir():
        folder = PACKAGE_FOLDER.parents[1] / folder_name
    return {path.stem: path for path in sorted(folder.glob(f"*{suffix}"))}
