"""The base class of every table in a config file."""

from collections.abc import Mapping
from difflib import get_close_matches
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError

from spanwise.errors import SpanwiseError


class SettingError(SpanwiseError):
    """A bad entry in a config. `key` is its path, such as ("grammar", "vertical")."""

    def __init__(self, message: str, key: tuple[str, ...] = ()) -> None:
        super().__init__(message)
        self.key = key


def is_module_name(name: str) -> bool:
    """Say whether a name has the form "package.module:Name"."""
    module, colon, attribute = name.partition(":")
    return bool(colon) and all(part.isidentifier() for part in f"{module}.{attribute}".split("."))


def _checked_module_name(name: str) -> str:
    if not is_module_name(name):
        raise ValueError("should name a class, as 'package.module:Name'")
    return name


def _checked_module_options(options: dict[str, Any]) -> dict[str, Any]:
    """Allow only what comes back unchanged from the JSON of a model file and the TOML of a run."""
    pending: list[Any] = [options]
    while pending:
        value = pending.pop()
        if isinstance(value, dict) and all(isinstance(key, str) for key in value):
            pending += value.values()
        elif isinstance(value, list):
            pending += value
        elif not isinstance(value, str | int | float):
            raise ValueError("should hold only numbers, strings, booleans, lists and tables")
    return options


# A torch module of the user's own, and the keyword arguments that it is built with.
ModuleName = Annotated[str, AfterValidator(_checked_module_name)]
ModuleOptions = Annotated[dict[str, Any], AfterValidator(_checked_module_options)]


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
