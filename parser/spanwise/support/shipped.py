"""The models and configs that come with the package."""

from pathlib import Path

PACKAGE_FOLDER = Path(__file__).resolve().parents[1]


def shipped_models() -> dict[str, Path]:
    """Return the file of each shipped model, by the model's name."""
    return _shipped_files("models", ".model")


def shipped_configs() -> dict[str, Path]:
    """Return the file of each shipped config, by the config's name."""
    return _shipped_files("configs", ".toml")


def _shipped_files(folder_name: str, suffix: str) -> dict[str, Path]:
    # A wheel holds these folders inside the package. A checkout has them at its top.
    folder = PACKAGE_FOLDER / folder_name
    if not folder.is_dir():
        folder = PACKAGE_FOLDER.parents[1] / folder_name
    return {path.stem: path for path in sorted(folder.glob(f"*{suffix}"))}
