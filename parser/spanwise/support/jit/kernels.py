"""How the CPU's kernels are compiled and cached. Importing this file imports Numba."""

import hashlib
import logging
import pickle
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from numba.core import event, serialize
from numba.core.caching import FunctionCache
from numba.extending import intrinsic

from spanwise.support.jit.standalone import check_can_compile, source_digest, warn_of_lost_code

log = logging.getLogger(__name__)

# A list or dict in a kernel holds only one type, and int() keeps a narrow or unsigned type as it
# is. These two casts always give 64 bits.
int64: Callable[[Any], int] = numba.int64
float64: Callable[[Any], float] = numba.float64

check_can_compile()

_REORDERS_SUMS = {"reassoc", "contract"}
_INNER_FLOATS: dict[str, Any] = {"fastmath": _REORDERS_SUMS, "no_cpython_wrapper": True}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that allocates nothing, and so can skip reference counting."""
    return _compiled(function, allocates=False)


def inner_kernel(function: Callable[..., Any]) -> Any:
    """Compile a `kernel` that only other kernels call. A call from Python would crash.

    The code that unpacks Python's arguments is left out, since it takes the longest to compile.
    """
    return _compiled(function, allocates=False, no_cpython_wrapper=True)


def inlined_kernel(function: Callable[..., Any]) -> Any:
    """Compile an `inner_kernel` into its callers, which then need not pass it whole tables."""
    return _compiled(function, allocates=False, no_cpython_wrapper=True, forceinline=True)


def allocating_kernel(function: Callable[..., Any]) -> Any:
    """Compile a function that may create arrays, lists and dicts."""
    return _compiled(function, allocates=True)


def float_kernel(function: Callable[..., Any]) -> Any:
    """Compile as `kernel` does, but let sums of floats be reordered, so that they vectorize."""
    return _compiled(function, allocates=False, fastmath=_REORDERS_SUMS)


def inlined_float_kernel(function: Callable[..., Any]) -> Any:
    """Compile as `float_kernel` does, and inline the function so that its caller can vectorize."""
    return _compiled(function, allocates=False, **_INNER_FLOATS, forceinline=True)


def standalone_kernel(function: Callable[..., Any]) -> Any:
    """Compile a `float_kernel` that Python calls only through `StandaloneKernels`."""
    return _compiled(function, allocates=False, is_cached=False, **_INNER_FLOATS)


@intrinsic
def do_not_unroll(_: Any) -> Any:
    """Keep LLVM from unrolling the loop that calls this. It adds no instruction.

    An unrolled loop has two or three exits for the processor to mispredict, which costs more than
    it saves if the loop runs only a few times. LLVM leaves alone a loop that holds assembly code.
    """

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)
        return context.get_dummy_value()

    return numba.none(), generate


def _compiled(
    function: Callable[..., Any], allocates: bool, is_cached: bool = True, **more: Any
) -> Any:
    # Numba's cache watches only the function's own file, but kernels inline code from other files.
    # Putting a hash of those files in the name makes the cache miss when any of them changes.
    function.__qualname__ += f"_{source_digest(Path(function.__code__.co_filename).parent)}"
    # `_nrt` and `_cache` are private to Numba, which is why pyproject.toml bounds its version.
    options = {"nogil": True, "error_model": "numpy", "_nrt": allocates, "no_cfunc_wrapper": True}
    compiled = numba.njit(function, **options | more)
    if is_cached:
        try:
            compiled._cache = _ForgivingCache(function)  # noqa: SLF001
        except RuntimeError:  # No folder is writable.
            _Notice.can_cache = False
    return compiled


class _CheckedFiles:
    """The files of one kernel's cache, with a checksum in each.

    Numba would run damaged machine code as it is. Each file also names its signature, since two
    processes that compile at once may pick the same file for different ones.
    """

    def __init__(self, files: Any) -> None:
        self._files = files
        self.flush = files.flush

    def save(self, key: Any, compiled: Any) -> None:
        content = serialize.dumps((key, compiled))
        self._files.save(key, (hashlib.sha256(content).digest(), content))

    def load(self, key: Any) -> Any:
        checksum, content = self._files.load(key) or (None, b"")
        if hashlib.sha256(content).digest() != checksum:
            return None
        saved_key, compiled = pickle.loads(content)
        return compiled if saved_key == key else None


class _ForgivingCache(FunctionCache):  # type: ignore[misc]
    """Numba's cache, except that a damaged file is a miss, and a failed write only a warning."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file: Any = _CheckedFiles(self._cache_file)

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # A damaged pickle can raise anything.
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        try:
            super().save_overload(signature, compiled)
        except Exception as error:  # It reads the index first, which may still be damaged.
            warn_of_lost_code(self.cache_path, error)


class _Notice(event.Listener):  # type: ignore[misc]
    """Tells the user why the first parse is slow. Loading from the cache raises no event."""

    given = False
    can_cache = True

    def on_start(self, compiling: Any) -> None:
        if not self.given and compiling.data["dispatcher"].__module__.startswith("spanwise."):
            self.given = True
            if self.can_cache:
                log.info("compiling the parser for this processor; later runs reuse the result")
            else:
                log.warning(
                    "compiling the parser, and no folder can be written to keep the result; "
                    "set NUMBA_CACHE_DIR to one, or every run will compile again"
                )

    def on_end(self, compiling: Any) -> None:
        pass


event.register("numba:compile", _Notice())
