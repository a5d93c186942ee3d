"""Reading a TOML config."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from spanwise.errors import SpanwiseError
from spanwise.parsing.config import Config
from spanwise.support.files import STDIN, PathLike, name_of, read_lines
from spanwise.support.settings import SettingError
from spanwise.support.shipped import shipped

_PATHS = ("data.train", "data.dev", "encoder.vectors", "encoder.transformer")
_TABLE = re.compile(r"\s*\[+([^\]=]+)\]+\s*(#.*)?$")
_KEY = re.compile(r"\s*([^=#\[]+)=")


def read_config(
    path: PathLike, overrides: Mapping[str, Any] | None = None, sweeping: bool = False
) -> Config:
    """Read and check a config. `overrides` maps dotted keys to the values that replace the file's.

    Paths in a file are relative to its folder; those in `overrides` are left as they are.
    """
    values = _read_values(_find(path), ())
    if values.pop("sweep", None) and not sweeping:
        raise SpanwiseError(f"{path}: has a [sweep] table, so run it with spanwise sweep")
    values = Config.checked(values).model_dump()
    for key, value in (overrides or {}).items():
        *tables, last = key.split(".")
        table = values
        for part in tables:
            table = table.setdefault(part, {})
            if not isinstance(table, dict):
                raise SpanwiseError(f"unknown key '{key}': '{part}' is not a table")
        table[last] = value
    return Config.checked(values)


def read_grid(path: PathLike) -> dict[str, list[Any]]:
    """The [sweep] table: dotted keys, and the values that each takes."""
    if not (grid := _read_values(_find(path), ()).get("sweep")):
        raise SpanwiseError(f"{path}: has no [sweep] table, such as grammar.vertical = [1, 2]")
    return grid


def _find(path: PathLike) -> PathLike:
    recipes = shipped("configs", ".toml")
    if path == STDIN or Path(path).is_file():
        return path
    if not Path(path).exists() and str(path) not in recipes:
        raise SpanwiseError(f"{path}: no such config file; shipped configs: {', '.join(recipes)}")
    return recipes.get(str(path), path)


def _grid_of(table: Any, prefix: str = "") -> Iterator[tuple[str, list[Any]]]:
    if isinstance(table, dict):
        for key, value in table.items():
            yield from _grid_of(value, f"{prefix}.{key}".lstrip("."))
    elif prefix and isinstance(table, list) and table:
        yield prefix, table
    else:
        key = ("sweep", *prefix.split("."))
        raise SettingError(f"'sweep.{prefix}': should be a list of values, not {table!r}", key)


def _read_values(path: PathLike, extenders: tuple[Path, ...]) -> dict[str, Any]:
    """What a file sets, over what the files that it extends do."""
    name, lines = name_of(path), list(read_lines(path))
    try:
        own = tomllib.loads("\n".join(lines))
        bases = own.pop("extends", [])
        grid = dict(_grid_of(own.pop("sweep", {})))
        Config.checked(own)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise SpanwiseError(f"{name}: not valid TOML: {error}") from None
    except SettingError as error:
        raise SpanwiseError(f"{name}{_line_of(error.key, lines)}: {error}") from None
    _resolve_paths(path, own)
    own["sweep"] = {key: [_resolved(path, key, value) for value in grid[key]] for key in grid}
    place, chain = name + _line_of(("extends",), lines), (*extenders, Path(path).resolve())
    layers = []
    for base in bases if isinstance(bases, list) else [bases]:
        if not isinstance(base, str):
            raise SpanwiseError(f"{place}: 'extends' should name config files, not {base!r}")
        file = Path(os.path.expanduser(_beside(path, base)))  # noqa: PTH111 - never raises
        file = file if file.is_file() else shipped("configs", ".toml").get(base, file)
        if not file.is_file():
            raise SpanwiseError(f"{place}: there is no config {file} to extend")
        if file.resolve() in chain:
            raise SpanwiseError(f"{place}: extending {file} goes round in a circle")
        layers.append(_read_values(file, chain))
    values: dict[str, Any] = {}
    for key, value in (entry for layer in (*layers, own) for entry in layer.items()):
        values[key] = values.get(key, {}) | value if isinstance(value, dict) else value
    return values


def _resolve_paths(path: PathLike, values: dict[str, Any]) -> None:
    for name in values.keys() & {"data", "encoder"}:
        values[name] = {k: _resolved(path, f"{name}.{k}", v) for k, v in values[name].items()}


def _resolved(path: PathLike, key: str, value: Any) -> Any:
    if isinstance(value, list) and key in ("data.train", "data.dev"):
        return [_resolved(path, key, entry) for entry in value]
    if not isinstance(value, str) or key not in _PATHS:
        return value
    if Path(path).is_relative_to(Path(__file__).parents[1]):
        path = "configs/name"  # An installed recipe looks where `spanwise fetch` writes.
    is_hub_name = key == "encoder.transformer" and not Path(_beside(path, value)).is_dir()
    return value if is_hub_name else _beside(path, value)


def parse_override(text: str) -> tuple[str, Any]:
    """KEY=VALUE, where the value is TOML or else a bare string."""
    key, equals, value = text.partition("=")
    if not (equals and key.strip()):
        raise SpanwiseError(f"--set takes KEY=VALUE, not {text!r}")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return key.strip(), value


def _beside(config: PathLike, entry: str) -> str:
    return entry if entry.startswith("~") else os.path.normpath(Path(config).parent / entry)


def _line_of(key: tuple[str, ...], lines: list[str]) -> str:
    """The line that sets the most of `key`, as ":N". tomllib keeps no positions."""

    def dotted(text: str) -> tuple[str, ...]:
        return tuple(part.strip(" \t\"'") for part in text.split("."))

    table: tuple[str, ...] = ()
    depth, place = 0, ""
    for number, line in enumerate(lines, 1):
        if header := _TABLE.match(line):
            here = table = dotted(header[1])
        elif entry := _KEY.match(line):
            here = table + dotted(entry[1])
        else:
            continue
        shared = min(len(here), len(key))
        if here[:shared] == key[:shared] and shared > depth:
            depth, place = shared, f":{number}"
    return place
