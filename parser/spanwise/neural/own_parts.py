"""Building and calling the torch modules that a config names as "package.module:Name".

The caller must already know that the user trusts the config: see `parsing/trust.py`.
"""

import importlib
import os
import pkgutil
import sys
import traceback
from collections.abc import Mapping
from copy import deepcopy
from pathlib import Path
from threading import RLock
from typing import Any

import torch
from torch import Tensor, nn

from spanwise.chart.backends.base import is_out_of_memory
from spanwise.chart.backends.failures import is_device_failure
from spanwise.errors import SpanwiseError

_changing_path = RLock()


class OwnPart(nn.Module):
    """A user's module, whose output is checked at every call.

    Args:
        key: The config's key that names it, for messages.
        name: Its class, as "package.module:Name".
        sizes: The arguments that the contract gives to its constructor.
        options: The keyword arguments that the config gives to it.
    """

    def __init__(
        self, key: str, name: str, sizes: tuple[int, ...], options: Mapping[str, Any]
    ) -> None:
        super().__init__()
        self._title = f"{key} '{name}'"
        module_class = find_class(key, name)
        try:
            # `weights.py` knows a user's weights by this attribute's name.
            self.own_module = module_class(*sizes, **deepcopy(options))
        except Exception as error:
            arguments = [*map(str, sizes), *(f"{k}={value!r}" for k, value in options.items())]
            call = f"{module_class.__name__}({', '.join(arguments)})"
            raise SpanwiseError(f"{self._title}: {call} {_failure(error)}") from error
        for weight, value in self.own_module.state_dict().items():
            if not isinstance(value, Tensor) or nn.parameter.is_lazy(value):
                raise SpanwiseError(
                    f"{self._title}: its '{weight}' is no tensor of a known size, and so could not "
                    "be saved; use no lazy layer and no extra state"
                )

    def forward(self, *inputs: Tensor, **axes: int) -> Tensor:
        """Call the module. `axes` has the name and the size of each axis that it must return."""
        try:
            output = self.own_module(*inputs)
        except Exception as error:
            if is_out_of_memory(error) or is_device_failure(error):
                raise  # The caller tries a smaller batch, or the CPU.
            shapes = ", ".join(str(list(tensor.shape)) for tensor in inputs)
            raise SpanwiseError(f"{self._title}, given {shapes}, {_failure(error)}") from error
        if isinstance(output, Tensor) and output.shape == tuple(axes.values()):
            return output.to(torch.float32)
        found = list(output.shape) if isinstance(output, Tensor) else f"a {type(output).__name__}"
        raise SpanwiseError(
            f"{self._title} returned {found}, but should return a tensor of "
            f"[{', '.join(axes)}], which here is {list(axes.values())}"
        )


def find_class(key: str, name: str) -> type[nn.Module]:
    """Import a class from where Python would, or else from under the current folder."""
    folder = os.getcwd()  # noqa: PTH109 - sys.path holds strings
    with _changing_path:
        sys.path.append(folder)
        try:
            importlib.invalidate_caches()  # The user may have just written the file.
            found = pkgutil.resolve_name(name)
        except Exception as error:
            wanted, missing = name.partition(":")[0], getattr(error, "name", None)
            if isinstance(error, ModuleNotFoundError) and f"{wanted}.".startswith(f"{missing}."):
                raise SpanwiseError(
                    f"{key} '{name}': there is no module '{wanted}'; install it, or put it in the "
                    "current folder or on PYTHONPATH"
                ) from None
            raise SpanwiseError(f"{key} '{name}': importing it {_failure(error)}") from error
        finally:
            del sys.path[-1 - sys.path[::-1].index(folder)]
    if not (isinstance(found, type) and issubclass(found, nn.Module)):
        raise SpanwiseError(f"{key} '{name}' should be a subclass of torch.nn.Module")
    return found


def _failure(error: Exception) -> str:
    """Describe an error, with the last line of the user's code that it passed through."""
    libraries = f"{Path(torch.__file__).parent}{os.sep}", pkgutil.__file__, importlib.__file__
    frames = traceback.extract_tb(error.__traceback__)[1:]
    own = [frame for frame in frames if not frame.filename.startswith(("<frozen", *libraries))]
    place = f" at {own[-1].filename}:{own[-1].lineno}" if own else ""
    return f"raised {type(error).__name__}{place}: {error}"
