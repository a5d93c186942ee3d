"""Names that are imported on first use, so that importing a package costs almost nothing."""

from __future__ import annotations

from importlib import import_module

TYPE_CHECKING = False  # Importing `typing` would delay the command's handling of Ctrl-C.
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any


def lazy_names(package: str, **modules: str) -> Callable[[str], Any]:
    """Build a package's `__getattr__`, which imports each name when it is first asked for.

    Args:
        package: The package's `__name__`.
        **modules: For each name, the submodule that defines it.
    """

    def find(name: str) -> Any:
        if name not in modules:
            raise AttributeError(f"module '{package}' has no attribute '{name}'")
        return getattr(import_module(f"{package}.{modules[name]}"), name)

    return find
