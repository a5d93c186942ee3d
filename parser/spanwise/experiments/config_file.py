"""Reading a TOML config."""

import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from spanwise.errors import SpanwiseError
from spanwise.files import PathLike, name_of, read_lines
from spanwise.parsers.config import Config
from spanwise.settings import SettingError

_TABLE = re.compile(r"\s*\[+([^\]=]+)\]+\s*(#.*)?$")
_KEY = re.compile(r"\s*([^=#\[]+)=")


def read_config(path: PathLike, overrides: Mapping[str, Any] | None = None) -> Config:
    """Read and check a config. `overrides` maps dotted keys to the values that replace the file's.

    Paths in a file are relative to its folder; those in `overrides` are left as they are.
    """
    values = Config.checked(_read_values(path, ())).model_dump()
    for key, value in (overrides or {}).items():
        *tables, last = key.split(".")
        table = values
        for part in tables:
            table = table.setdefault(part, {})
            if not isinstance(table, dict):
                raise SpanwiseError(f"unknown key '{key}': '{part}' is not a table")
        table[last] = value
    return Config.checked(values)


def _read_values(path: PathLike, extenders: tuple[Path, ...]) -> dict[str, Any]:
    """What a file sets, over what the files that it extends do."""
    name, lines = name_of(path), list(read_lines(path))
    try:
        own = tomllib.loads("\n".join(lines))
        bases = own.pop("extends", [])
        Config.checked(own)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise SpanwiseError(f"{name}: not valid TOML: {error}") from None
    except SettingError as error:
        raise SpanwiseError(f"{name}{_line_of(error.key, lines)}: {error}") from None
    _resolve_paths(path, own)
    place, chain = name + _line_of(("extends",), lines), (*extenders, Path(path).resolve())
    layers = []
    for base in bases if isinstance(bases, list) else [bases]:
        if not isinstance(base, str):
            raise SpanwiseError(f"{place}: 'extends' should name config files, not {base!r}")
        file = Path(_beside(path, base)).expanduser()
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
    data, encoder = values.get("data", {}), values.get("encoder", {})
    for split in data.keys() & {"train", "dev"}:
        entries = [data[split]] if isinstance(data[split], str) else data[split]
        data[split] = [_beside(path, entry) for entry in entries]
    if "vectors" in encoder:
        encoder["vectors"] = _beside(path, encoder["vectors"])
    if "transformer" in encoder and Path(_beside(path, encoder["transformer"])).is_dir():
        encoder["transformer"] = _beside(path, encoder["transformer"])  # Or else a hub's name.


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
