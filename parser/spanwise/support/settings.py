"""The base class of every table in a config file."""

from collections.abc import Mapping
from difflib import get_close_matches
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError

from spanwise.errors import SpanwiseError


class SettingError(SpanwiseError):
    """A bad entry in a config. `key` is its path, such as ("grammar", "vertical")."""

    def __init__(self, message: str, key: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.key = key


class Settings(BaseModel):
    """Options that cannot be changed, refuse unknown keys and never convert a type."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, defer_build=True)

    @classmethod
    def checked(cls, values: Mapping[str, Any]) -> Self:
        """Validate `values`, or raise a SettingError that names the first bad key."""
        try:
            return cls.model_validate(values)
        except ValidationError as failure:
            problem = failure.errors()[0]
        key = tuple(part for part in problem["loc"] if isinstance(part, str))
        name = ".".join(key)
        if problem["type"] == "extra_forbidden":
            close = get_close_matches(key[-1], cls._keys_beside(key), n=1)
            hint = f"; did you mean '{close[0]}'?" if close else ""
            raise SettingError(f"unknown key '{name}'{hint}", key)
        cause = "should be a table" if problem["type"] == "model_type" else problem["msg"]
        cause = cause.removeprefix("Input ").removeprefix("Value error, ")
        raise SettingError(f"'{name}': {cause}, not {problem['input']!r}", key)

    @classmethod
    def _keys_beside(cls, key: tuple[str, ...]) -> list[str]:
        """List the valid keys of the table in which `key` was written."""
        table: Any = cls
        for part in key[:-1]:
            field = getattr(table, "model_fields", {}).get(part)
            table = field and field.annotation
        return list(getattr(table, "model_fields", ()))
