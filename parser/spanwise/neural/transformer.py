"""A Hugging Face transformer as the encoder. The model file then holds all of it."""

import json
import re
from functools import lru_cache
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor, nn

from spanwise.errors import SpanwiseError
from spanwise.neural.encoder import Encoder, Sentences
from spanwise.parsing.config import EncoderOptions

try:
    import tokenizers
    import transformers
except ImportError:
    raise SpanwiseError(
        "this model's encoder is a transformer; install spanwise with its extra 'transformers'"
    ) from None

_SAFELY = {"trust_remote_code": False, "dtype": torch.float32}
_CODE = re.compile("auto_map|implementation|use_kernels|quantization|custom_")
_CACHED_WORDS = 1 << 16
_MOST_POSITIONS = 512  # Attention's cost is quadratic, and a phrase needs no more context.
_AS_TYPED = {"-LRB-": "(", "-RRB-": ")", "-LSB-": "[", "-RSB-": "]", "-LCB-": "{", "-RCB-": "}"}
_AS_TYPED |= {"``": '"', "''": '"'}


class TransformerEncoder(Encoder):
    """A word's state has two halves, read from its last subword and from its first."""

    def __init__(
        self, options: EncoderOptions, vocabulary: dict[str, Any], model: nn.Module | None = None
    ) -> None:
        super().__init__()
        self.vocabulary, self.size = vocabulary, 2 * options.hidden_size
        self._rate = options.transformer_rate
        # Some settings make the library fetch and run code, which opening a model must never do.
        settings = {k: v for k, v in vocabulary["transformer"].items() if not _CODE.search(k)}
        config = transformers.AutoConfig.for_model(**settings)
        self.model = model or transformers.AutoModel.from_config(config, **_SAFELY)
        self.halves = nn.ModuleList(nn.Linear(config.hidden_size, self.size // 2) for _ in range(2))
        self.edges = nn.Parameter(torch.randn(2, config.hidden_size))
        self.dropout = nn.Dropout(options.dropout)
        tokenizer = tokenizers.Tokenizer.from_str(vocabulary["tokenizer"])
        tokenizer.no_padding()
        tokenizer.no_truncation()
        tokenizer.encode_special_tokens = True  # A user's "[SEP]" is only text.
        probe = tokenizer.encode(["a"], is_pretokenized=True)
        inner = [place for place, word in enumerate(probe.word_ids) if word is not None]
        self._opening, self._closing = probe.ids[: inner[0]], probe.ids[inner[-1] + 1 :]
        self._window = vocabulary["positions"] - len(self._opening) - len(self._closing)

        @lru_cache(maxsize=_CACHED_WORDS)
        def subwords(word: str) -> list[int]:
            text = [_AS_TYPED.get(word, word)]
            ids = tokenizer.encode(text, is_pretokenized=True, add_special_tokens=False).ids
            return ids[: self._window] or [vocabulary["unknown"]]

        self._subwords = subwords

    @classmethod
    def fresh(cls, options: EncoderOptions, sentences: Sentences, encoding: str | None) -> Self:
        name = options.transformer
        try:
            tokenizer = transformers.AutoTokenizer.from_pretrained(
                name, add_prefix_space=True, trust_remote_code=False
            )
            model = transformers.AutoModel.from_pretrained(name, **_SAFELY)
        except (OSError, ValueError) as error:
            cause = str(error).strip().partition("\n")[0]
            raise SpanwiseError(f"{name}: cannot load this transformer: {cause}") from None
        if model.config.is_encoder_decoder or not hasattr(tokenizer, "backend_tokenizer"):
            raise SpanwiseError(f"{name}: spanwise needs an encoder with a fast tokenizer")
        # RoBERTa and its kin keep two positions for themselves.
        positions = getattr(model.config, "max_position_embeddings", _MOST_POSITIONS + 2) - 2
        config = json.loads(model.config.to_json_string(use_diff=False))
        vocabulary = {
            "transformer": config | {"_name_or_path": ""},
            "tokenizer": tokenizer.backend_tokenizer.to_str(),
            "positions": min(positions, tokenizer.model_max_length, _MOST_POSITIONS),
            "unknown": tokenizer.unk_token_id or 0,
        }
        return cls(options, vocabulary, model)

    def pretrained(self) -> tuple[list[nn.Parameter], float]:
        return list(self.model.parameters()), self._rate

    def forward(self, sentences: Sentences) -> Tensor:
        windows: list[list[int]] = []
        located = []  # For each sentence, [word, (last, first), (window, position)].
        for words in sentences:
            pieces = [self._subwords(word) for word in words]
            ids, ends = [i for piece in pieces for i in piece], np.cumsum([*map(len, pieces)])
            subwords = np.stack([ends - 1, np.append(0, ends[:-1])], axis=1)
            starts = self._window_starts(len(ids))
            # Each subword is read from the window in which it has the most context.
            window = np.abs(subwords[..., None] - (starts + (self._window - 1) / 2)).argmin(axis=2)
            position = subwords - starts[window] + len(self._opening)
            located.append(np.stack([len(windows) + window, position], axis=2))
            windows += [
                [*self._opening, *ids[s : s + self._window], *self._closing] for s in starts
            ]
        device, width = self.edges.device, max(map(len, windows))
        given = torch.tensor([ids + [-1] * (width - len(ids)) for ids in windows], device=device)
        with self._precision(device):
            output = self.model(input_ids=given.clamp(min=0), attention_mask=(given >= 0).long())
        states = torch.cat([self.edges, output.last_hidden_state.float().flatten(0, 1)])
        rows = np.ones((len(sentences), max(map(len, sentences)) + 2, 2), np.int64)
        rows[:, 0] = 0
        for row, places in zip(rows, located, strict=True):
            row[1 : len(places) + 1] = 2 + places[..., 0] * width + places[..., 1]
        read = self.dropout(nn.functional.embedding(torch.as_tensor(rows, device=device), states))
        return torch.cat([half(read[:, :, n]) for n, half in enumerate(self.halves)], dim=2)

    def _window_starts(self, subwords: int) -> Any:
        """Windows overlap by half, and the last ends with the sentence."""
        last = max(subwords - self._window, 0)
        return np.array([*range(0, last, max(self._window // 2, 1)), last])
