"""The paths in a config. A run's record has them in full, and a model has only their names."""

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from spanwise.parsing.config import Config
from spanwise.support.hub import is_on_hub

_DATA_KEYS = "data.train", "data.dev", "data.test", "data.soft_targets"
# These may also hold a name, such as that of a shipped model.
_OTHER_KEYS = "encoder.vectors", "encoder.transformer", "model.init"
PATH_KEYS = (*_DATA_KEYS, *_OTHER_KEYS)


def with_absolute_paths(config: Config) -> Config:
    """Return the config with paths that hold whatever the current folder is."""

    def absolute(path: str) -> str:
        return str(Path(path).expanduser().absolute())

    def if_it_exists(name: str) -> str:
        return absolute(name) if Path(absolute(name)).exists() else name

    values = config.model_dump()
    _change(values, _DATA_KEYS, absolute)
    _change(values, _OTHER_KEYS, if_it_exists)
    return Config.checked(values)


def without_folders(config: Config) -> Config:
    """Return the config that a model keeps.

    A model is shared, and its folders would say who made it and where. That of a transformer stays,
    since adapters find their encoder by it.
    """
    values = config.model_dump()
    _change(values, set(PATH_KEYS) - {"encoder.transformer"}, last_name)
    return Config.checked(values)


def shown_settings(config: Config) -> dict[str, Any]:
    """Return the settings that differ from the defaults. An absolute path shows only its name."""
    values = config.model_dump(exclude_defaults=True)
    _change(values, PATH_KEYS, lambda path: last_name(path) if Path(path).is_absolute() else path)
    return values


def last_name(path: str) -> str:
    """Return the last part of a path. An address on Hugging Face stays whole."""
    return path if is_on_hub(path) else Path(os.path.abspath(path)).name  # noqa: PTH100 - keeps links


def _change(values: dict[str, Any], keys: Iterable[str], change: Callable[[str], str]) -> None:
    """Change, in place, each path that a config's tables hold under some dotted keys."""
    for table, key in (dotted.split(".") for dotted in keys):
        if value := values.get(table, {}).get(key):
            values[table][key] = [*map(change, value)] if isinstance(value, list) else change(value)
