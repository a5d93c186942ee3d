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
from spanwise.chart.backends.cpu.dense import LANES
from spanwise.chart.backends.torch.backend import TorchBackend
from spanwise.chart.backends.triton.backend import TritonBackend
from spanwise.chart.compiled import Batch, CollapsedDerivations, CompiledGrammar

CARD_BYTES = 40 << 30
# Apart from views, these operators are the only ones that launch no kernel.
_FREE_OPERATORS = {"empty", "empty_like", "empty_strided", "new_empty", "_unsafe_view"}
_MAKES_A_TENSOR = {"tensor", "as_tensor", "new_tensor"}


@dataclass
class Costs:
    batches: int = 0
    launches: int = 0  # Copies are included, and a cuDNN call counts as one.
    waits: int = 0
    bytes_up: int = 0
    bytes_down: int = 0
    host_seconds: float = 0.0  # Everything but the time inside torch's and Triton's calls.


def measure(model: str | Path, sentences: list[list[str]], rounds: int) -> Costs:
    """Return the costs of `Parser.parse` once the model's tables are on the device.

    The counts are the same in every round. The time is that of the fastest.
    """
    with _card():
        rehearsal = _load(model, _Rehearsal("cpu", None, 0))
        with _Recorder() as recorder:
            expected = rehearsal.parse(sentences)
        parser = _load(model, TritonBackend("meta", None, 0))
        found = []
        for _ in range(1 + rounds):
            costs = Costs()
            gc.collect()  # Otherwise one round would pay for the garbage of several.
            with _metered(costs, deque(recorder.downloads)):
                began = time.perf_counter()
                results = parser.parse(sentences)
                costs.host_seconds += time.perf_counter() - began
            if results != expected:
                raise RuntimeError("the counted run did not follow its rehearsal")
            del results
            found.append(costs)
    return min(found[1:], key=lambda costs: costs.host_seconds)


def _load(model: str | Path, backend: TorchBackend) -> spanwise.Parser:
    with patch("spanwise.parsing.model.choose_backend", return_value=backend):
        return spanwise.load(model)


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

    best_bracketings = TorchBackend.best_bracketings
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
        firsts = range(0, len(batch.lengths), LANES)
        pieces = [Batch(*(table[first : first + LANES] for table in tables)) for first in firsts]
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
def _metered(costs: Costs, downloads: deque[Tensor]) -> Iterator[None]:
    start_batch = batching._start  # noqa: SLF001

    def count_batch(backend: Any, *arguments: Any) -> Any:
        costs.batches += backend.uses_tensors
        return start_batch(backend, *arguments)

    def count_launch(*_: Any, **__: Any) -> None:
        costs.launches += 1

    class Event:
        def record(self, stream: None) -> None:
            pass

        def synchronize(self) -> None:
            costs.waits += 1

    operators = _Operators(costs)
    with ExitStack() as stack:
        for context in (
            patch.object(batching, "_start", count_batch),
            patch.object(triton.JITFunction, "run", count_launch),
            patch("torch.cuda.Event", Event),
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
        result = operator(*args, **kwargs or {})
        if any(map(_is_on_device, tree_leaves([args, result]))):
            self.used_the_device = True
            is_free = operator.is_view or operator.overloadpacket.__name__ in _FREE_OPERATORS
            self._costs.launches += not is_free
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
        elif name in ("__getitem__", "__setitem__") and args[0].is_meta:
            self._costs.waits += _hidden_copies(*args[1:])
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


def _hidden_copies(index: Any, *value: Any) -> int:
    """Count what indexing copies up and waits for: an index from the host, or a number to store."""
    parts = index if isinstance(index, tuple) else (index,)
    tables = [part for part in parts if isinstance(part, list | np.ndarray | Tensor)]
    return sum(not _is_on_device(own) for own in (*tables, *value)) if tables else 0
