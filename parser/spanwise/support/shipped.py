"""The models and configs that come with the package."""

from pathlib import Path


def shipped(folder: str, suffix: str) -> dict[str, Path]:
    """By name. They sit inside the package in a wheel, and at the top of a checkout."""
    package = Path(__file__).resolve().parents[1]
    place = package / folder if (package / folder).is_dir() else package.parents[1] / folder
    return {path.stem: path for path in sorted(place.glob(f"*{suffix}"))}
