"""The paths in a config. A run's record has them in full, and a model has only their names."""

import os
from collections.abc import Callable
from pathlib import Path

from spanwise.parsing.config import Config
from spanwise.support.hub import is_on_hub

_LISTS = "train", "dev", "test", "soft_targets"


def with_absolute_paths(config: Config) -> Config:
    """Return the config with paths that hold whatever the current folder is."""

    def absolute(path: str) -> str:
        return str(Path(path).expanduser().absolute())

    def if_it_exists(name: str) -> str:
        return absolute(name) if Path(absolute(name)).exists() else name

    others = ["encoder.vectors", "encoder.transformer", "model.init"]
    return _changed(config, absolute, dict.fromkeys(others, if_it_exists))


def without_folders(config: Config) -> Config:
    """Return the config that a model keeps.

    A model is shared, and its folders would say who made it and where. That of a transformer stays,
    since adapters find their encoder by it.
    """
    return _changed(config, last_name, dict.fromkeys(["encoder.vectors", "model.init"], last_name))


def last_name(path: str) -> str:
    """Return the last part of a path. An address on Hugging Face stays whole."""
    return path if is_on_hub(path) else Path(os.path.abspath(path)).name  # noqa: PTH100 - keeps links


def _changed(
    config: Config, of_data: Callable[[str], str], others: dict[str, Callable[[str], str]]
) -> Config:
    values = config.model_dump()
    for key in _LISTS:
        values["data"][key] = list(map(of_data, values["data"][key]))
    for dotted, change in others.items():
        table, key = dotted.split(".")
        values[table][key] = values[table][key] and change(values[table][key])
    return Config.checked(values)
