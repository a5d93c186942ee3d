"""A Hugging Face transformer as the encoder.

A transformer that is fine-tuned goes into the model file whole. One that is frozen under adapters
stays outside it, and the file has only its name and checksums.
"""

import logging
import threading
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.attention import SDPBackend, sdpa_kernel

from spanwise.chart.batching import may_pad
from spanwise.errors import SpanwiseError
from spanwise.neural.adapters import add_adapters, in_float16
from spanwise.neural.backbones import Backbone, fresh_backbone, saved_backbone
from spanwise.neural.constants import EDGE_WORDS, TokenLists
from spanwise.neural.encoder import Encoder
from spanwise.neural.integer.byte_products import multiplies_bytes
from spanwise.neural.operations import attention_without_cudnn
from spanwise.parsing.config import EncoderOptions
from spanwise.support.arrays import Array
from spanwise.support.device_copies import upload

log = logging.getLogger(__name__)

# Integers change the states of BERT's and RoBERTa's families by up to 0.05, and those of T5 by 1.5.
_MOST_ROUNDING_ERROR = 0.1
_CPU_GROUP_SUBWORDS = 512  # On a CPU, larger batches are no faster.
_GPU_GROUP_SUBWORDS = 1 << 16  # A base-sized transformer then needs about 3 GB.
_SMALLEST_INTEGER_TRANSFORMER = 256  # A narrower one gains little, and loses more to rounding.
_CASINGS = _NO_CAPITAL, _FIRST_CAPITAL, _ALL_CAPITALS = range(3)

_rounding = threading.Lock()  # Batches run on several threads, and the first rounds the weights.


class TransformerEncoder(Encoder):
    """The first half of a word's state comes from its last subword, and the second from its first.

    Without a `backbone`, it takes the one that `vocabulary` describes, and is only for parsing.
    """

    def __init__(
        self,
        options: EncoderOptions,
        vocabulary: dict[str, Any],
        backbone: Backbone | None = None,
    ) -> None:
        super().__init__(options, vocabulary)
        self.size = 2 * options.hidden_size
        backbone = backbone or saved_backbone(options, vocabulary, learns=False)
        self.model, config, self._subwords, self._takes_ready_mask = backbone
        self.halves = nn.ModuleList(nn.Linear(config.hidden_size, self.size // 2) for _ in range(2))
        self.edges = nn.Parameter(torch.randn(EDGE_WORDS, config.hidden_size))
        self.dropout = nn.Dropout(options.dropout)
        self.capitals = None
        if vocabulary.get("capitals"):
            self.capitals = nn.Embedding(len(_CASINGS), self.size)
            nn.init.zeros_(self.capitals.weight)
        if options.adapter_rank or options.frozen_layers is not None:
            self._freeze(config.num_hidden_layers)
        if options.transformer_dropout is not None:
            for module in self.model.modules():
                if isinstance(module, nn.Dropout):
                    module.p = options.transformer_dropout
        # A model that holds its whole transformer parses in float32, unless --int8 is given.
        is_large = config.hidden_size >= _SMALLEST_INTEGER_TRANSFORMER
        self.prefers_integers = bool(options.adapter_rank and is_large)
        # Families other than BERT's and RoBERTa's, such as T5's, can overflow float16.
        self._prefers_float16 = self.prefers_integers and self._takes_ready_mask
        # The versions of the weights, and the copy that was made from them.
        self._rounded: tuple[list[int], nn.Module | None] | None = None

    @classmethod
    def fresh(cls, options: EncoderOptions, sentences: TokenLists, encoding: str | None) -> Self:
        """Load the pretrained transformer that the options name."""
        backbone, vocabulary = fresh_backbone(options)
        return cls(options, vocabulary, backbone)

    def extended(self, options: EncoderOptions, sentences: TokenLists) -> Self:
        """Return a copy for fine-tuning."""
        backbone = saved_backbone(options, self.vocabulary, learns=True)
        copy = type(self)(options, self.vocabulary, backbone)
        copy.load_state_dict(self.state_dict())
        return copy

    def pretrained(self) -> tuple[list[nn.Parameter], float]:
        """Return the transformer's own weights or its adapters, and `transformer_rate`."""
        return list(self.model.parameters()), self._options.transformer_rate

    def input_length(self, tokens: Sequence[str]) -> int:
        """Return the number of subwords, which is what a transformer's work depends on."""
        return sum(map(len, self._subwords.of_sentence(tokens, self.language)))

    def forward(self, sentences: TokenLists) -> Tensor:
        """Return [batch, word + 2, size]. A long sentence is read in overlapping windows."""
        device = self.edges.device
        windows, locations = self._split_into_windows(sentences)
        # The table of states begins with the first edge, and then the last edge, which also pads.
        pieces: list[Tensor] = [self.edges]
        first_row = np.empty(len(windows), np.int64)  # Where each window is in that table.
        model = self._rounded_model() or self.model
        for group in self._groups(windows):
            states = self._run(model, [windows[index] for index in group])
            first_row[group] = sum(map(len, pieces)) + states.shape[1] * np.arange(len(group))
            pieces.append(states.flatten(0, 1))
        table = torch.cat(pieces)
        positions = max(map(len, sentences)) + EDGE_WORDS
        rows = np.ones((len(sentences), positions, 2), np.int64)  # [batch, word + 2, half]
        rows[:, 0] = 0
        for row, location in zip(rows, locations, strict=True):
            row[1 : len(location) + 1] = first_row[location[..., 0]] + location[..., 1]
        read = self.dropout(nn.functional.embedding(upload(rows, device), table))
        states = torch.cat([half(read[:, :, n]) for n, half in enumerate(self.halves)], dim=2)
        if self.capitals is None:
            return states
        casings = np.full((len(sentences), positions), _NO_CAPITAL)
        for row, words in zip(casings, sentences, strict=True):
            row[1 : len(words) + 1] = [_casing(word) for word in words]
        return states + self.capitals(upload(casings, device))

    def _rounded_model(self) -> nn.Module | None:
        """Return the transformer in 8-bit integers or in float16, if that should run just now."""
        if self.training or torch.is_grad_enabled():
            return None
        in_integers = self.may_use_integers and self.prefers_integers and multiplies_bytes()
        if not (in_integers or (self.may_use_float16 and self._prefers_float16)):
            return None
        versions = [weights._version for weights in self.model.parameters()]  # noqa: SLF001
        with _rounding:
            if self._rounded is None or self._rounded[0] != versions:
                self._rounded = versions, self._checked_twin(in_integers)
            return self._rounded[1]

    def _checked_twin(self, in_integers: bool) -> nn.Module | None:
        """Return a rounded copy of the transformer, unless that changes its states too much."""
        from spanwise.neural.integer import transformer

        calibration, check = (
            self._split_into_windows([text.split()])[0][0]
            for text in (transformer.CALIBRATION_TEXT, transformer.CHECK_TEXT)
        )
        if in_integers:
            twin = transformer.in_integers(self.model, calibration)
        else:
            twin = in_float16(self.model)
        ids = upload(np.array([check]), self.edges.device)
        with self._attention(ids.device):
            error = transformer.rounding_error(self.model, twin, ids)
        if error <= _MOST_ROUNDING_ERROR:
            return twin
        log.warning(
            "%s would change this transformer's states by %.0f%%, so it runs in float32, which "
            "is slower",
            "8-bit integers" if in_integers else "half precision",
            100 * error,
        )
        self.prefers_integers = self._prefers_float16 = False
        return None

    def _groups(self, windows: list[list[int]]) -> list[list[int]]:
        """Decide which windows go through the transformer together.

        When parsing on a CPU, only windows of one length do. Padding costs as much as text there.
        It also changes attention's sums in their last bit, which rounding to integers would magnify
        until a sentence's tree depended on its batch. On a GPU, a group has a bounded share of
        padding, and a bounded size.
        """
        if self.training:  # The training loop has filled the batch by its subwords.
            return [list(range(len(windows)))]
        groups: list[list[int]] = []
        lengths = list(map(len, windows))
        on_cpu = self.edges.is_cpu
        for index in sorted(range(len(windows)), key=lengths.__getitem__, reverse=True):
            if not (
                groups
                and _has_room(len(groups[-1]), lengths[groups[-1][0]], lengths[index], on_cpu)
            ):
                groups.append([])
            groups[-1].append(index)
        return groups

    def _run(self, model: nn.Module, windows: list[list[int]]) -> Tensor:
        """Return the transformer's last layer, as [window, position, size]."""
        device = self.edges.device
        width = max(map(len, windows))
        ids = upload(
            np.array([window + [-1] * (width - len(window)) for window in windows]), device
        )
        is_subword = ids >= 0  # [window, position]
        if not self.training and ids.is_cpu:
            mask = None  # The group has no padding.
        elif self._takes_ready_mask and not ids.is_cpu:
            # The library looks into a mask of two axes, which makes the host wait for a GPU.
            mask = is_subword[:, None, None]
        else:
            mask = is_subword.long()
        with self.precision(device), self._attention(device):
            output = model(input_ids=ids.clamp(min=0), attention_mask=mask)
        states = output.last_hidden_state.float()
        if not self.vocabulary.get("normalizes"):
            return states
        # Transformers differ in the scale of their last layer, and one learning rate must suit all.
        return nn.functional.layer_norm(states, states.shape[2:])

    def _attention(self, device: torch.device) -> AbstractContextManager[Any]:
        """Choose the kernel of attention. A CPU's fused one is slow to run backward."""
        if device.type == "cuda":
            return attention_without_cudnn()
        is_plain = self.training and device.type == "cpu"
        return sdpa_kernel([SDPBackend.MATH]) if is_plain else nullcontext()

    def _freeze(self, layer_count: int) -> None:
        """Train only the layers above the lowest `frozen_layers`, or only their adapters."""
        rank, frozen_layers = self._options.adapter_rank, self._options.frozen_layers or 0
        stacks = (module for module in self.model.modules() if isinstance(module, nn.ModuleList))
        layers = next((stack for stack in stacks if len(stack) == layer_count), None)
        if layers is None:
            key = "adapter_rank" if rank else "frozen_layers"
            raise SpanwiseError(f"encoder.{key}: this transformer has no separate layers")
        if frozen_layers > layer_count:
            raise SpanwiseError(f"encoder.frozen_layers: the transformer has only {layer_count}")
        if rank:
            add_adapters(self.model, layers, frozen_layers, rank)
            return
        # Weights that all layers share are frozen too. Otherwise the backward pass would still
        # have to go through the frozen layers.
        self.model.requires_grad_(False)
        layers[frozen_layers:].requires_grad_(True)

    def _split_into_windows(self, sentences: TokenLists) -> tuple[list[list[int]], list[Array]]:
        """Return the subwords of each window, and where to read each sentence's words.

        The latter is [word, (last subword, first subword), (window, position)].
        """
        windows: list[list[int]] = []
        locations = []
        opening, closing, size = (
            self._subwords.opening,
            self._subwords.closing,
            self._subwords.window,
        )
        for words in sentences:
            pieces = self._subwords.of_sentence(words, self.language)
            ids = [subword for piece in pieces for subword in piece]
            ends = np.cumsum([len(piece) for piece in pieces])
            subwords = np.stack([ends - 1, np.append(0, ends[:-1])], axis=1)
            starts = _window_starts(len(ids), size)
            # Each subword is read from the window whose middle is nearest, for the most context.
            middles = starts + (size - 1) / 2
            window = np.abs(subwords[..., None] - middles).argmin(axis=2)
            position = subwords - starts[window] + len(opening)
            locations.append(np.stack([len(windows) + window, position], axis=2))
            for start in starts:
                windows.append([*opening, *ids[start : start + size], *closing])
        return windows, locations


def _has_room(windows: int, longest: int, length: int, on_cpu: bool) -> bool:
    """Say whether a group of so many windows may take one more, of some length."""
    if on_cpu:
        return length == longest and windows * longest < _CPU_GROUP_SUBWORDS
    return may_pad(length, longest) and (windows + 1) * longest <= _GPU_GROUP_SUBWORDS


def _window_starts(subwords: int, size: int) -> Array:
    """Return where each window starts. They overlap by half, and the last ends the sentence."""
    last = max(subwords - size, 0)
    return np.array([*range(0, last, max(size // 2, 1)), last])


def _casing(word: str) -> int:
    if not word[:1].isupper():
        return _NO_CAPITAL
    return _ALL_CAPITALS if len(word) > 1 and word.isupper() else _FIRST_CAPITAL
