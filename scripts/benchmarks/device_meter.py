"""Counting what the real CUDA code path asks of a GPU, on a machine that has none.

The parser runs on meta tensors, which have shapes but no values, while torch's operators and
Triton's launches are watched. The host still needs values to build trees from. So a rehearsal first
parses the same batches on the CPU, and its downloads are handed over in their turn. Any other
attempt to read a meta tensor raises an error, so no wait can go uncounted.
"""

import gc
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import torch
import triton
from torch import Tensor
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import spanwise
from spanwise.chart import batching
from spanwise.chart.backends.cpu.backend import CpuBackend
from spanwise.chart.backends.torch.backend import TorchBackend
from spanwise.chart.backends.triton.backend import TritonBackend
from spanwise.chart.compiled import Batch, CollapsedDerivations, CompiledGrammar

CARD_BYTES = 40 << 30
# Apart from views, these operators are the only ones that launch no kernel.
_FREE_OPERATORS = {"empty", "empty_like", "empty_strided", "new_empty", "_unsafe_view"}
_MAKES_A_TENSOR = {"tensor", "as_tensor", "new_tensor"}
# These look at a result on the host, to see whether the operation failed.
_CHECKED_OPERATORS = {"_linalg_check_errors", "_linalg_eigh", "_linalg_svd", "linalg_eig"}
# Only these may take tensors from both the host and the device. Their copies are counted.
_MIXING_OPERATORS = {"copy_", "_to_copy", "index", "index_put", "index_put_", "_index_put_impl_"}
_INDEXING = {"__getitem__", "__setitem__", "index_put", "index_put_"}
_CPU_LANES = 16


@dataclass
class Costs:
    batches: int = 0
    launches: int = 0  # Copies are included, and a cuDNN call counts as one.
    waits: int = 0
    stalls: int = 0  # The waits at which the device has no later work in its queue.
    bytes_up: int = 0
    bytes_down: int = 0
    host_seconds: float = 0.0  # Everything but the time inside torch's and Triton's calls.


def measure(model: str | Path, sentences: list[list[str]], rounds: int) -> Costs:
    """Return the costs of `Parser.parse` once the model's tables are on the device."""
    return measure_work(model, lambda parser: parser.parse(sentences), rounds)


def measure_work(model: str | Path, work: Callable[[spanwise.Parser], Any], rounds: int) -> Costs:
    """Return the costs of any work with a parser. It must run on this thread.

    The counts are the same in every round. The time is that of the fastest.
    """
    with _card():
        rehearsal = _load(model, _Rehearsal("cpu", None, 0))
        with _Recorder() as recorder:
            expected = work(rehearsal)
        parser = _load(model, TritonBackend("meta", 1, 0))
        found = []
        for _ in range(1 + rounds):
            costs = Costs()
            gc.collect()  # Otherwise one round would pay for the garbage of several.
            with metered(costs, deque(recorder.downloads)):
                began = time.perf_counter()
                results = work(parser)
                costs.host_seconds += time.perf_counter() - began
            if results != expected:
                raise RuntimeError("the counted run did not follow its rehearsal")
            del results
            found.append(costs)
    return min(found[1:], key=lambda costs: costs.host_seconds)


def _load(model: str | Path, backend: TorchBackend) -> spanwise.Parser:
    with patch("spanwise.parsing.model.choose_backend", return_value=backend):
        return spanwise.load(model, backend="torch")


@contextmanager
def _card() -> Iterator[None]:
    """Make torch report an empty GPU, so that batches have the sizes they would have there."""
    with (
        patch("torch.cuda.mem_get_info", lambda _: (CARD_BYTES, CARD_BYTES)),
        patch("torch.cuda.memory_reserved", lambda _: 0),
        patch("torch.cuda.memory_allocated", lambda _: 0),
    ):
        yield


class _Rehearsal(TritonBackend):
    """Cuts batches as the Triton backend does on a GPU, but computes their results on the CPU."""

    # A commit that is compared with this one may have only the first of these two.
    best_bracketings = TorchBackend.best_bracketings
    search_bracketings: Any = getattr(TorchBackend, "search_bracketings", None)
    sum_bracketings = TorchBackend.sum_bracketings
    viterbi = TorchBackend.viterbi
    totals = TorchBackend.totals

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.is_gpu = True

    def start_best(
        self, grammar: CompiledGrammar, batch: Batch
    ) -> Callable[[], CollapsedDerivations]:
        """Use the CPU backend, which gives the same derivations far sooner than torch does."""
        cpu = CpuBackend(1, CARD_BYTES)
        tables = [np.asarray(table) for table in batch if table is not None]
        firsts = range(0, len(batch.lengths), _CPU_LANES)
        pieces = [
            Batch(*(table[first : first + _CPU_LANES] for table in tables)) for first in firsts
        ]
        found = [cpu.best(grammar, piece) for piece in pieces]
        scores, *nodes = map(np.concatenate, zip(*found, strict=True))
        # These are the two downloads that the real method makes.
        downloads = [torch.from_numpy(table).cpu().numpy() for table in (scores, np.stack(nodes))]
        return lambda: CollapsedDerivations(downloads[0], *downloads[1])


class _Recorder(TorchFunctionMode):
    """Keeps every tensor that the rehearsal asks to have on the host."""

    def __init__(self) -> None:
        self.downloads: list[Tensor] = []

    def __torch_function__(self, function: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
        if function is Tensor.cpu:
            self.downloads.append(args[0].clone())
        return function(*args, **kwargs or {})


@contextmanager
def metered(costs: Costs, downloads: deque[Tensor]) -> Iterator[None]:
    """Add to `costs` all that a `with` block asks of the meta device."""
    start_batch = batching._start  # noqa: SLF001

    def count_batch(backend: Any, *arguments: Any) -> Any:
        costs.batches += backend.uses_tensors
        return start_batch(backend, *arguments)

    def count_launch(*_: Any, **__: Any) -> None:
        costs.launches += 1

    class Event:
        launches_before: int | None = None

        def record(self, stream: None) -> None:
            self.launches_before = costs.launches

        def synchronize(self) -> None:
            if self.launches_before is None:
                raise RuntimeError("an event that was never recorded waits for nothing")
            costs.waits += 1
            costs.stalls += costs.launches == self.launches_before

    operators = _Operators(costs)
    with ExitStack() as stack:
        for context in (
            patch.object(batching, "_start", count_batch),
            patch.object(triton.JITFunction, "run", count_launch),
            patch("torch.cuda.Event", Event),
            patch("torch.cuda.device", nullcontext),
            patch("torch.cuda.current_stream", lambda _: None),
            patch("torch.autocast", lambda *_, **__: nullcontext()),  # Meta tensors have none.
            operators,
            _Calls(costs, downloads, operators),
        ):
            stack.enter_context(context)
        yield


class _Operators(TorchDispatchMode):
    """Counts the operators that torch would launch on the device."""

    def __init__(self, costs: Costs) -> None:
        super().__init__()  # type: ignore[no-untyped-call]
        self._costs = costs
        self.used_the_device = False

    def __torch_dispatch__(self, operator: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
        name = operator.overloadpacket.__name__
        tensors = [leaf for leaf in tree_leaves([args, kwargs]) if isinstance(leaf, Tensor)]
        # Meta tensors allow more mixing than a GPU does, which takes only a number from the host.
        is_mixed = len({tensor.is_meta for tensor in tensors if tensor.dim() or tensor.is_meta}) > 1
        if is_mixed and name not in _MIXING_OPERATORS:
            raise RuntimeError(f"{name} got tensors from both the host and the device")
        result = operator(*args, **kwargs or {})
        if any(map(_is_on_device, [*tensors, *tree_leaves(result)])):
            self.used_the_device = True
            self._costs.launches += not (operator.is_view or name in _FREE_OPERATORS)
            self._costs.waits += name in _CHECKED_OPERATORS
        return result


class _Calls(TorchFunctionMode):
    """Counts copies and waits, stands in for pinned memory and cuDNN, and pauses the clock."""

    def __init__(self, costs: Costs, downloads: deque[Tensor], operators: _Operators) -> None:
        self._costs = costs
        self._downloads = downloads
        self._operators = operators

    def __torch_function__(self, function: Any, _: Any, args: Any = (), kwargs: Any = None) -> Any:
        began = time.perf_counter()
        self._operators.used_the_device = False
        result = self._call(function, args, dict(kwargs or {}))
        if self._operators.used_the_device:
            self._costs.host_seconds -= time.perf_counter() - began
        return result

    def _call(self, function: Any, args: Any, kwargs: dict[str, Any]) -> Any:
        name = getattr(function, "__name__", "")
        if name == "__get__" and function.__self__ is Tensor.is_cuda:
            return args[0].is_meta
        if name == "pin_memory":
            return _pinned(args[0].clone())
        if kwargs.pop("pin_memory", False):
            return _pinned(function(*args, **kwargs))
        if name == "cpu" and args[0].is_meta:
            return self._download(args[0], is_queued=False).clone()
        if name == "copy_" and args[1].is_meta and not args[0].is_meta:
            return args[0].copy_(self._download(args[1], _is_queued(args[0], kwargs)))
        if name == "lstm":
            self._costs.launches += 1
            inputs, state = args[:2]
            return inputs.new_empty(*inputs.shape[:2], state[0].shape[2]), *state
        result = function(*args, **kwargs)
        if name in ("to", "copy_", *_MAKES_A_TENSOR) and _is_on_device(result):
            source = args[1] if name in ("copy_", "new_tensor") else args[0]
            if not _is_on_device(source):
                self._costs.bytes_up += result.nbytes
                self._costs.waits += not _is_queued(source, kwargs)
        elif name in _INDEXING and args[0].is_meta:
            self._costs.waits += _hidden_waits(*args[1:3])
        return result

    def _download(self, tensor: Tensor, is_queued: bool) -> Tensor:
        recorded = self._downloads.popleft()
        if (recorded.shape, recorded.dtype) != (tensor.shape, tensor.dtype):
            raise RuntimeError("a download differs from the rehearsal's")
        self._operators.used_the_device = True
        self._costs.launches += tensor.numel() > 0
        self._costs.bytes_down += tensor.nbytes
        self._costs.waits += not is_queued
        return recorded


def _is_on_device(value: Any) -> bool:
    return isinstance(value, Tensor) and value.is_meta


def _pinned(tensor: Any) -> Any:
    tensor.stands_for_pinned = True
    return tensor


def _is_queued(host_tensor: Any, kwargs: dict[str, Any]) -> bool:
    """Say whether a copy leaves the host free to go on."""
    return bool(kwargs.get("non_blocking")) and hasattr(host_tensor, "stands_for_pinned")


def _hidden_waits(index: Any, *value: Any) -> int:
    """Count what indexing waits for: a mask's size, a host's index, or a host's number to store."""
    parts = index if isinstance(index, tuple) else (index,)
    tables = [part for part in parts if isinstance(part, list | np.ndarray | Tensor)]
    masks = sum(isinstance(table, Tensor) and table.dtype == torch.bool for table in tables)
    return masks + sum(not _is_on_device(part) for part in (*tables, *value)) if tables else 0
