"""Reading a config from a TOML file."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from spanwise.errors import SpanwiseError
from spanwise.kinds.loading import check_config
from spanwise.parsing.config import Config
from spanwise.parsing.trust import refuse_code
from spanwise.support.files.reading import STDIN, PathLike, find_files, name_of, read_lines
from spanwise.support.hub import is_on_hub
from spanwise.support.settings import SettingError
from spanwise.support.shipped import PACKAGE_FOLDER, shipped_configs, shipped_models
from spanwise.training import fine_tuning
from spanwise.training.config_paths import PATH_KEYS

# Setting one of these keys drops an inherited value of another, which was chosen to go with it.
_DROPS = {
    ("data", "train"): "weights",
    ("training", "epochs"): "min_updates",
    ("training", "batch_words"): "min_updates",
}
_TABLE_HEADER = re.compile(r"\s*\[+([^\]=]+)\]+\s*(#.*)?$")
_KEY = re.compile(r"\s*([^=#\[]+)=")


class ConfigFile(NamedTuple):
    """What a config file sets, on top of what the files that it extends set."""

    name: str
    values: dict[str, Any]  # By table and then by key. Paths are already resolved.
    grid: dict[str, list[Any]]  # The [sweep] table: dotted keys, and the values that each takes.
    files: list[PathLike]  # The file itself, and all those that it extends.
    trusts_code: bool = False  # Whether the model that `model.init` names may itself name code.

    def config(self, overrides: Mapping[str, Any] | None = None) -> Config:
        """Check and return the config, with the values of some dotted keys replaced.

        The paths in `overrides` are left as they are. If `model.init` names a model, that model's
        own config lies under this one.
        """
        config = _with_overrides(self.values, overrides or {})
        if config.model.init is None:
            return config
        saved = fine_tuning.saved_config(config.model.init)
        if not self.trusts_code:
            refuse_code(config.model.init, saved.own_modules.values())
        values = _merge_values([fine_tuning.inherited_values(saved), self.values])
        config = _with_overrides(values, overrides or {})
        fine_tuning.check_fits(config, saved)
        return config

    def run_config(self, overrides: Mapping[str, Any]) -> Config:
        """Return the config of a run. With another treebank, its held-out sets may be absent."""
        config = self.config(overrides)
        absent: dict[str, Any] = {}
        for key in ("data.dev", "data.test"):
            if "data.train" in overrides and key not in overrides:
                try:
                    find_files(config.value_of(key))
                except SpanwiseError:
                    absent[key] = []
        return self.config({**overrides, **absent}) if absent else config


NO_CONFIG = ConfigFile("", {}, {}, [])


def read_config_file(path: PathLike, is_sweep: bool = False) -> ConfigFile:
    """Read a config by its path or its shipped name. It may have a [sweep] only if `is_sweep`."""
    file = _read(_find(path), ())
    if file.grid and not is_sweep:
        raise SpanwiseError(f"{path}: has a [sweep] table, so run it with spanwise sweep")
    return file


def parse_override(text: str) -> tuple[str, Any]:
    """Read the KEY=VALUE of --set. The value is TOML, or failing that a bare string."""
    key, equals, value = text.partition("=")
    if not (equals and key.strip()):
        raise SpanwiseError(f"--set takes KEY=VALUE, not {text!r}")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return key.strip(), value


def plain_values(overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Convert paths, classes and tuples to the strings and lists that a TOML file would give."""

    def plain(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [plain(item) for item in value]
        if isinstance(value, type):
            return f"{value.__module__}:{value.__qualname__}"
        return str(value) if isinstance(value, Path) else value

    return {key: plain(value) for key, value in overrides.items()}


def _find(path: PathLike) -> PathLike:
    shipped = shipped_configs()
    if path == STDIN or Path(path).is_file():
        return path
    if not Path(path).exists() and str(path) not in shipped:
        raise SpanwiseError(f"{path}: no such config file; shipped configs: {', '.join(shipped)}")
    return shipped.get(str(path), path)


def _read(path: PathLike, extended_by: tuple[Path, ...]) -> ConfigFile:
    name = name_of(path)
    lines = list(read_lines(path))
    try:
        values = tomllib.loads("\n".join(lines))
        base_names = values.pop("extends", [])
        grid = dict(_grid_entries(values.pop("sweep", {})))
        check_config(values)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise SpanwiseError(f"{name}: not valid TOML: {error}") from None
    except SettingError as error:
        raise SpanwiseError(f"{name}{_line_of(error.key, lines)}: {error}") from None
    for table in values.keys() & {"data", "encoder", "model"}:
        for key, value in values[table].items():
            values[table][key] = _resolve(path, f"{table}.{key}", value)
    grid = {key: [_resolve(path, key, value) for value in choices] for key, choices in grid.items()}

    place = name + _line_of(("extends",), lines)
    extended_by = (*extended_by, Path(path).resolve())
    layers = []
    for base_name in base_names if isinstance(base_names, list) else [base_names]:
        base = _find_base(path, base_name, place)
        if base.resolve() in extended_by:
            raise SpanwiseError(f"{place}: extending {base} goes round in a circle")
        layers.append(_read(base, extended_by))
    return _merge(name, [*layers, ConfigFile(name, values, grid, [path])])


def _find_base(path: PathLike, base_name: Any, place: str) -> Path:
    """Find the file that `extends` names: one beside the config, or else a shipped one."""
    if not isinstance(base_name, str):
        raise SpanwiseError(f"{place}: 'extends' should name config files, not {base_name!r}")
    base = Path(os.path.expanduser(_beside(path, base_name)))  # noqa: PTH111 - never raises
    if not base.is_file():
        base = shipped_configs().get(base_name, base)
    if not base.is_file():
        raise SpanwiseError(f"{place}: there is no config {base} to extend")
    return base


def _merge(name: str, layers: list[ConfigFile]) -> ConfigFile:
    """Combine some files. A later file wins."""
    grid = {key: values for layer in layers for key, values in layer.grid.items()}
    files = [file for layer in layers for file in layer.files]
    return ConfigFile(name, _merge_values([layer.values for layer in layers]), grid, files)


def _merge_values(layers: list[dict[str, Any]]) -> dict[str, Any]:
    """Combine some sets of tables key by key. A later set wins."""
    merged: dict[str, Any] = {}
    for layer in layers:
        for (table, key), dropped in _DROPS.items():
            if key in layer.get(table, {}):
                merged.get(table, {}).pop(dropped, None)
        for name, value in layer.items():
            merged[name] = merged.get(name, {}) | value if isinstance(value, dict) else value
    return merged


def _with_overrides(values: dict[str, Any], overrides: Mapping[str, Any]) -> Config:
    values = check_config(values).model_dump()
    for (table_name, key), dropped in _DROPS.items():
        if f"{table_name}.{key}" in overrides:
            values[table_name].pop(dropped, None)
    for key, value in overrides.items():
        *table_names, last = key.split(".")
        table = values
        for part in table_names:
            table = table.setdefault(part, {})
            if not isinstance(table, dict):
                raise SpanwiseError(f"unknown key '{key}': '{part}' is not a table")
        table[last] = value
    return check_config(values)


def _grid_entries(table: Any, prefix: str = "") -> Iterator[tuple[str, list[Any]]]:
    """Flatten the [sweep] table into dotted keys with their lists of values."""
    if isinstance(table, dict):
        for key, value in table.items():
            yield from _grid_entries(value, f"{prefix}.{key}".lstrip("."))
    elif prefix and isinstance(table, list) and table:
        yield prefix, table
    else:
        key = ("sweep", *prefix.split("."))
        raise SettingError(f"'sweep.{prefix}': should be a list of values, not {table!r}", key)


def _resolve(config_path: PathLike, key: str, value: Any) -> Any:
    """Make a path relative to the folder of the config that names it. Leave other values."""
    if isinstance(value, list) and key.startswith("data."):
        return [_resolve(config_path, key, entry) for entry in value]
    if not isinstance(value, str) or key not in PATH_KEYS or is_on_hub(value):
        return value
    if Path(config_path).is_relative_to(PACKAGE_FOLDER):
        # An installed config looks under the current folder, where `spanwise fetch` writes.
        config_path = "configs/name"
    resolved = _beside(config_path, value)
    is_hub_name = key == "encoder.transformer" and not Path(resolved).is_dir()
    is_shipped = key == "model.init" and value in shipped_models() and not Path(resolved).is_file()
    return value if is_hub_name or is_shipped else resolved


def _beside(config_path: PathLike, entry: str) -> str:
    return entry if entry.startswith("~") else os.path.normpath(Path(config_path).parent / entry)


def _line_of(key: tuple[str, ...], lines: list[str]) -> str:
    """Return ":N" for the line that sets the longest prefix of `key`. tomllib keeps no lines."""

    def split_dotted(text: str) -> tuple[str, ...]:
        return tuple(part.strip(" \t\"'") for part in text.split("."))

    table: tuple[str, ...] = ()
    longest = 0
    place = ""
    for number, line in enumerate(lines, 1):
        if header := _TABLE_HEADER.match(line):
            here = table = split_dotted(header[1])
        elif entry := _KEY.match(line):
            here = table + split_dotted(entry[1])
        else:
            continue
        shared = min(len(here), len(key))
        if here[:shared] == key[:shared] and shared > longest:
            longest = shared
            place = f":{number}"
    return place
