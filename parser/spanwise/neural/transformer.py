"""A Hugging Face transformer as the encoder. The model file then holds the whole transformer."""

import json
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from spanwise.chart.backends.torch.transfer import upload
from spanwise.errors import SpanwiseError
from spanwise.neural.encoder import EDGE_WORDS, Encoder, TokenLists
from spanwise.parsing.config import EncoderOptions
from spanwise.support.arrays import Array

try:
    import tokenizers
    import transformers
except ImportError:
    raise SpanwiseError(
        "this model's encoder is a transformer; install spanwise with its extra 'transformers'"
    ) from None

_LOADING_OPTIONS = {"trust_remote_code": False, "dtype": torch.float32}
# Settings with these names can make the library fetch and run code, which a model file must not do.
_RUNS_CODE = re.compile("auto_map|implementation|use_kernels|quantization|custom_")
_CACHED_WORDS = 1 << 16
_MAX_POSITIONS = 512  # Attention's cost is quadratic, and a phrase needs no more context.
_CPU_GROUP_SUBWORDS = 512  # On a CPU, larger batches are no faster, and need more padding.
_RESERVED_POSITIONS = 2  # RoBERTa and its relatives keep this many positions for themselves.
# A pretrained transformer has seen brackets and quotes as people type them.
_AS_TYPED = {"-LRB-": "(", "-RRB-": ")", "-LSB-": "[", "-RSB-": "]", "-LCB-": "{", "-RCB-": "}"}
_AS_TYPED |= {"``": '"', "''": '"'}
_CASINGS = _NO_CAPITAL, _FIRST_CAPITAL, _ALL_CAPITALS = range(3)


class TransformerEncoder(Encoder):
    """The first half of a word's state comes from its last subword, and the second from its first.

    `model` is the pretrained transformer. Without it, one with random weights is built from the
    settings in `vocabulary`.
    """

    def __init__(
        self, options: EncoderOptions, vocabulary: dict[str, Any], model: nn.Module | None = None
    ) -> None:
        super().__init__(options, vocabulary)
        self.size = 2 * options.hidden_size
        settings = {k: v for k, v in vocabulary["transformer"].items() if not _RUNS_CODE.search(k)}
        config = transformers.AutoConfig.for_model(**settings)
        self.model = model or transformers.AutoModel.from_config(config, **_LOADING_OPTIONS)
        self.halves = nn.ModuleList(nn.Linear(config.hidden_size, self.size // 2) for _ in range(2))
        self.edges = nn.Parameter(torch.randn(EDGE_WORDS, config.hidden_size))
        self.dropout = nn.Dropout(options.dropout)
        self.capitals = None
        if vocabulary.get("capitals"):
            self.capitals = nn.Embedding(len(_CASINGS), self.size)
            nn.init.zeros_(self.capitals.weight)
        if options.frozen_layers is not None:
            self._freeze(options.frozen_layers, config.num_hidden_layers)
        self._tokenizer = tokenizers.Tokenizer.from_str(vocabulary["tokenizer"])
        self._tokenizer.no_padding()
        self._tokenizer.no_truncation()
        self._tokenizer.encode_special_tokens = True  # A user's "[SEP]" is only text.
        # Encoding one word shows which special tokens go before and after a sentence.
        probe = self._tokenizer.encode(["a"], is_pretokenized=True)
        inner = [position for position, word in enumerate(probe.word_ids) if word is not None]
        self._opening = probe.ids[: inner[0]]
        self._closing = probe.ids[inner[-1] + 1 :]
        self._window = vocabulary["positions"] - len(self._opening) - len(self._closing)
        self._subwords = lru_cache(maxsize=_CACHED_WORDS)(self._cut_into_subwords)

    @classmethod
    def fresh(cls, options: EncoderOptions, sentences: TokenLists, encoding: str | None) -> Self:
        """Load the pretrained transformer that the options name."""
        name = options.transformer
        try:
            with _no_progress_bars():
                tokenizer = transformers.AutoTokenizer.from_pretrained(
                    name, add_prefix_space=True, trust_remote_code=False
                )
                model = transformers.AutoModel.from_pretrained(name, **_LOADING_OPTIONS)
        except (OSError, ValueError) as error:
            cause = str(error).strip().partition("\n")[0]
            raise SpanwiseError(f"{name}: cannot load this transformer: {cause}") from None
        if model.config.is_encoder_decoder or not hasattr(tokenizer, "backend_tokenizer"):
            raise SpanwiseError(f"{name}: spanwise needs an encoder with a fast tokenizer")
        config = json.loads(model.config.to_json_string(use_diff=False))
        vocabulary = {
            "transformer": config | {"_name_or_path": ""},
            "tokenizer": tokenizer.backend_tokenizer.to_str(),
            "positions": _usable_positions(model.config, tokenizer),
            "unknown": tokenizer.unk_token_id or 0,
            "capitals": options.capitals,
            "space_before_words": _needs_space_before_words(tokenizer.backend_tokenizer),
        }
        return cls(options, vocabulary, model)

    def pretrained(self) -> tuple[list[nn.Parameter], float]:
        """Return the transformer's own weights, and `transformer_rate`."""
        return list(self.model.parameters()), self._options.transformer_rate

    def input_length(self, tokens: Sequence[str]) -> int:
        """Return the number of subwords, which is what a transformer's work depends on."""
        return sum(len(self._subwords(token)) for token in tokens)

    def forward(self, sentences: TokenLists) -> Tensor:
        """Return [batch, word + 2, size]. A long sentence is read in overlapping windows."""
        device = self.edges.device
        windows, locations = self._split_into_windows(sentences)
        # The table of states begins with the first edge, and then the last edge, which also pads.
        pieces: list[Tensor] = [self.edges]
        first_row = np.empty(len(windows), np.int64)  # Where each window is in that table.
        for group in self._groups(windows):
            states = self._run([windows[index] for index in group])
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

    def _groups(self, windows: list[list[int]]) -> list[list[int]]:
        """Decide which windows go through the transformer together.

        Sentences with the same number of words differ widely in their subwords, and a CPU pays in
        full for padding. So when parsing there, windows of about the same length go together.
        """
        if self.training or not self.edges.is_cpu:
            return [list(range(len(windows)))]
        groups: list[list[int]] = []
        for index in sorted(range(len(windows)), key=lambda index: len(windows[index])):
            if not groups or len(groups[-1]) * len(windows[index]) >= _CPU_GROUP_SUBWORDS:
                groups.append([])
            groups[-1].append(index)
        return groups

    def _run(self, windows: list[list[int]]) -> Tensor:
        """Return the transformer's last layer, as [window, position, size]."""
        device = self.edges.device
        width = max(map(len, windows))
        ids = upload(np.array([own + [-1] * (width - len(own)) for own in windows]), device)
        with self._precision(device):
            output = self.model(input_ids=ids.clamp(min=0), attention_mask=(ids >= 0).long())
        return output.last_hidden_state.float()

    def _freeze(self, frozen_layers: int, layer_count: int) -> None:
        """Train only the layers above the lowest `frozen_layers`."""
        stacks = (module for module in self.model.modules() if isinstance(module, nn.ModuleList))
        layers = next((stack for stack in stacks if len(stack) == layer_count), None)
        if layers is None:
            raise SpanwiseError("encoder.frozen_layers: this transformer has no separate layers")
        if frozen_layers > layer_count:
            raise SpanwiseError(f"encoder.frozen_layers: the transformer has only {layer_count}")
        # Weights that all layers share are frozen too. Otherwise the backward pass would still
        # have to go through the frozen layers.
        self.model.requires_grad_(False)
        layers[frozen_layers:].requires_grad_(True)

    def _cut_into_subwords(self, word: str) -> list[int]:
        text = _AS_TYPED.get(word, word)
        if self.vocabulary.get("space_before_words"):
            text = f" {text}"
        ids = self._tokenizer.encode([text], is_pretokenized=True, add_special_tokens=False).ids
        return ids[: self._window] or [self.vocabulary["unknown"]]

    def _split_into_windows(self, sentences: TokenLists) -> tuple[list[list[int]], list[Array]]:
        """Return the subwords of each window, and where to read each sentence's words.

        The latter is [word, (last subword, first subword), (window, position)].
        """
        windows: list[list[int]] = []
        locations = []
        for words in sentences:
            pieces = [self._subwords(word) for word in words]
            ids = [subword for piece in pieces for subword in piece]
            ends = np.cumsum([len(piece) for piece in pieces])
            subwords = np.stack([ends - 1, np.append(0, ends[:-1])], axis=1)
            starts = self._window_starts(len(ids))
            # Each subword is read from the window whose middle is nearest, for the most context.
            middles = starts + (self._window - 1) / 2
            window = np.abs(subwords[..., None] - middles).argmin(axis=2)
            position = subwords - starts[window] + len(self._opening)
            locations.append(np.stack([len(windows) + window, position], axis=2))
            for start in starts:
                windows.append([*self._opening, *ids[start : start + self._window], *self._closing])
        return windows, locations

    def _window_starts(self, subwords: int) -> Array:
        """Return where each window starts. They overlap by half, and the last ends the sentence."""
        last = max(subwords - self._window, 0)
        return np.array([*range(0, last, max(self._window // 2, 1)), last])


def _casing(word: str) -> int:
    if not word[:1].isupper():
        return _NO_CAPITAL
    return _ALL_CAPITALS if len(word) > 1 and word.isupper() else _FIRST_CAPITAL


def _usable_positions(config: Any, tokenizer: Any) -> int:
    """Return how many subwords, with the special tokens, the transformer may read at once."""
    limits = [_MAX_POSITIONS, tokenizer.model_max_length]
    own_limit = getattr(config, "max_position_embeddings", -1)
    if own_limit > 0:  # XLNet has no limit, and says so with -1.
        limits.append(own_limit - _RESERVED_POSITIONS)
    return min(limits)


def _needs_space_before_words(tokenizer: Any) -> bool:
    """Say whether a word by itself is cut differently from the same word in running text.

    A byte-level tokenizer makes the space a part of the next word, and not all of them obey the
    option `add_prefix_space`.
    """

    def cut(words: list[str]) -> list[int]:
        return tokenizer.encode(words, is_pretokenized=True, add_special_tokens=False).ids

    in_running_text = cut(["a the"])
    return cut(["a", "the"]) != in_running_text and cut(["a", " the"]) == in_running_text


@contextmanager
def _no_progress_bars() -> Iterator[None]:
    """Hide the library's progress bars unless they would go to a terminal."""
    library_logging = transformers.utils.logging
    if sys.stderr.isatty() or not library_logging.is_progress_bar_enabled():
        yield
        return
    library_logging.disable_progress_bar()
    try:
        yield
    finally:
        library_logging.enable_progress_bar()
