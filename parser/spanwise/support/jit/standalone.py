"""Calling a Numba kernel without importing Numba.

Numba takes longer to start than all else that comes before a span model's first tree. So the
machine code of those few kernels is saved when they are compiled, and a later process gives it
straight to LLVM's linker. The code is the same either way, and so are the results.
"""

import ctypes
import hashlib
import logging
import os
import platform
import re
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from spanwise.errors import SpanwiseError
from spanwise.support.arrays import address_of

log = logging.getLogger(__name__)

# Linking has been run only there. Elsewhere, Numba loads these kernels as it does others.
_MAY_LINK = sys.platform == "linux" and platform.machine() == "x86_64"
# The settings of Numba that change a kernel's instructions, beside those that name a processor.
_CODE_SETTINGS = re.compile(
    r"NUMBA_(?:OPT|ENABLE_AVX|\w+_VECTORIZE|DISABLE_INTEL_SVML|BOUNDSCHECK|DEBUGINFO)"
)
_PACKAGE = Path(__file__).parents[2]
_SHARED_SOURCES = ("chart/compiled.py", "chart/layout.py", "neural/constants.py")
_CHECKSUM_BYTES = hashlib.sha256().digest_size
_linking = threading.Lock()
_has_warned = threading.Event()


class Reused:
    """A tuple that many calls take as an argument. Its machine words are worked out only once."""

    def __init__(self, value: tuple[Any, ...]) -> None:
        self.value = value
        self.words: list[int] = []
        self.types = sys.intern(repr(_flatten(value, self.words)))  # A string keeps its hash.

    def __reduce__(self) -> tuple[Any, ...]:
        return Reused, (self.value,)  # A copy's arrays lie at other addresses.


class StandaloneKernels:
    """Stands in for a module of functions that are decorated with `standalone_kernel`.

    A caller imports the real module under `TYPE_CHECKING`, so that editors and mypy can find each
    kernel. A kernel's arguments must be integers, C-contiguous arrays and tuples of those, which
    may be `Reused`. It must return nothing, raise nothing, and call no library.
    """

    def __init__(self, module: str) -> None:
        self._module = module

    def __getattr__(self, name: str) -> "_Standalone":
        if name.startswith("_"):
            raise AttributeError(name)
        return vars(self).setdefault(name, _Standalone(self._module, name))


class _Standalone:
    def __init__(self, module: str, name: str) -> None:
        self._module = module
        self._name = name
        self._linked: dict[tuple[Any, ...], Callable[..., int]] = {}  # By the arguments' types.

    def __call__(self, *arguments: Any) -> None:
        """Run the kernel. Other threads run meanwhile."""
        if _links_correctly():
            self.call_linked(*arguments)
        else:
            self._through_numba(*_values_of(arguments))

    def call_linked(self, *arguments: Any) -> None:
        """Run the kernel's saved machine code."""
        words: list[int] = []
        types = _flatten(arguments, words)
        if (linked := self._linked.get(types)) is None:
            with _linking:
                if types not in self._linked:
                    self._linked[types] = _link(self._machine_code(types, arguments), len(words))
                linked = self._linked[types]
        # Numba's functions first take a place for their result, and one for an exception.
        if linked(ctypes.c_void_p(), ctypes.c_void_p(), *words):
            raise RuntimeError(f"the kernel {self._name} raised an exception")

    @cached_property
    def _through_numba(self) -> Any:
        from spanwise.support.jit.kernels import float_kernel

        return float_kernel(self._kernel().py_func)

    def _kernel(self) -> Any:
        return getattr(import_module(self._module), self._name)

    def _machine_code(self, types: tuple[Any, ...], arguments: tuple[Any, ...]) -> bytes:
        """Return the name of the kernel's symbol, a line break, and its object file."""
        source = _PACKAGE.joinpath(*self._module.split(".")[1:-1])
        key = hashlib.sha256(repr([source_digest(source), _target(), types]).encode()).hexdigest()
        paths = [folder / f"{self._name}-{key[:24]}.kernel" for folder in _cache_folders(source)]
        for path in paths:
            with suppress(OSError):
                saved = path.read_bytes()
                checksum, code = saved[:_CHECKSUM_BYTES], saved[_CHECKSUM_BYTES:]
                if hashlib.sha256(code).digest() == checksum:
                    return code
        code = self._compile(arguments)
        _save(hashlib.sha256(code).digest() + code, paths)
        return code

    def _compile(self, arguments: tuple[Any, ...]) -> bytes:
        import numba

        kernel = self._kernel()
        signature = tuple(map(numba.typeof, _values_of(arguments)))
        kernel.compile(signature)
        compiled = kernel.overloads[signature]
        _, _, (object_file, _) = compiled.library.serialize_using_object_code()
        return compiled.fndesc.llvm_func_name.encode() + b"\n" + object_file


def check_can_compile() -> None:
    """Refuse to run with Numba's compiler turned off. The kernels are not plain Python."""
    if os.environ.get("NUMBA_DISABLE_JIT", "").strip() not in ("", "0"):
        raise SpanwiseError(
            "NUMBA_DISABLE_JIT is set, but spanwise needs Numba's compiler; unset it"
        )


@cache
def _links_correctly() -> bool:
    """Say whether linked code may be used here, which it must show by giving a known answer."""
    check_can_compile()
    if not _MAY_LINK:
        return False
    table, weights = np.arange(6, dtype=np.float32).reshape(2, 3), np.array([2, 4, 6], np.int16)
    totals = np.zeros(2)
    weigh = _Standalone("spanwise.support.jit.linking_check", "weigh")
    try:
        weigh.call_linked((table, weights), -3, totals)
    except Exception as error:  # A new Numba or LLVM may have changed what this relies on.
        log.debug("saved machine code cannot be linked: %r", error)
    return totals.tolist() == [5, 23]


@cache
def source_digest(folder: Path) -> str:
    """Hash all the code that the kernels of one folder may be made from."""
    sources = [*sorted(folder.glob("*.py")), *sorted(Path(__file__).parent.glob("*.py"))]
    sources += (_PACKAGE / name for name in _SHARED_SOURCES)
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:10]


def warn_of_lost_code(folder: Path | str, error: Exception) -> None:
    """Say, once in a process, that compiled code could not be saved."""
    if not _has_warned.is_set():
        _has_warned.set()
        log.warning(
            "%s: cannot keep the compiled parser (%s), so the next run will compile it again; "
            "make room there, or set NUMBA_CACHE_DIR to another folder",
            *(folder, getattr(error, "strerror", None) or error),
        )


def _flatten(arguments: tuple[Any, ...], words: list[int]) -> tuple[Any, ...]:
    """Add the machine words in which Numba passes some arguments, and return their types."""
    types: list[Any] = []
    for argument in arguments:
        if isinstance(argument, np.ndarray):
            # The first two are the array's owners, which a kernel that allocates nothing ignores.
            words += 0, 0, argument.size, argument.itemsize, address_of(argument)
            words += argument.shape + argument.strides
            types += argument.dtype.char, argument.ndim
        elif isinstance(argument, Reused):
            words += argument.words
            types.append(argument.types)
        elif isinstance(argument, tuple):
            types.append(_flatten(argument, words))
        else:
            words.append(argument)
            types.append(type(argument).__name__)
    return tuple(types)


def _values_of(arguments: tuple[Any, ...]) -> list[Any]:
    return [argument.value if isinstance(argument, Reused) else argument for argument in arguments]


def _target() -> list[Any]:
    """Describe all that decides which instructions a kernel gets."""
    import llvmlite.binding as llvm

    settings = [item for item in sorted(os.environ.items()) if _CODE_SETTINGS.fullmatch(item[0])]
    name = os.environ.get("NUMBA_CPU_NAME")
    features = os.environ.get("NUMBA_CPU_FEATURES", "" if str(name).lower() == "generic" else None)
    if features is None:
        with suppress(RuntimeError):  # LLVM cannot list the features of every processor.
            features = repr(sorted(llvm.get_host_cpu_features().items()))
    processor = llvm.get_process_triple(), name or llvm.get_host_cpu_name(), features
    return [*processor, llvm.llvm_version_info, *settings]


def _cache_folders(source: Path) -> list[Path]:
    """List the folders in which Numba would keep the code, from the best down."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen)]
    folders = [source / "__pycache__"]
    with suppress(RuntimeError):  # A user may have no home.
        folders.append(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "numba"))
    return folders


def _save(content: bytes, paths: list[Path]) -> None:
    """Write to the first path that allows it. A file that is cut short fails its checksum."""
    for path in paths:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
            return
        except OSError as error:
            if path is paths[-1]:
                warn_of_lost_code(path.parent, error)


def _link(code: bytes, words: int) -> Callable[..., int]:
    """Load a kernel's machine code, for as long as the function that is returned lives."""
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    symbol, _, object_file = code.partition(b"\n")
    engine.add_object_file(llvm.ObjectFileRef.from_data(object_file))
    engine.finalize_object()
    place = ctypes.POINTER(ctypes.c_void_p)
    prototype = ctypes.CFUNCTYPE(ctypes.c_int32, place, place, *[ctypes.c_void_p] * words)
    function = prototype(engine.get_function_address(symbol.decode()))
    vars(function)["engine"] = engine
    return function
