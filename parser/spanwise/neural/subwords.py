"""Cutting the tokens of a sentence into a transformer's subwords."""

import json
import re
from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any

import tokenizers

from spanwise.text.detokenize import TypedToken, as_typed

AS_TYPED = "typed"  # The value of "reading" in the vocabulary of an encoder that reads typed text.

_CACHED_WORDS = 1 << 16
# A token of more subwords than this is an address or a code. Only its two ends are read.
_MOST_SUBWORDS = 10
_KEPT_AT_EACH_END = 2
_CHARACTERS_AT_EACH_END = 100  # The middle of a token that is longer still is not even cut.
_SURROGATE = re.compile("[\ud800-\udfff]")
# An encoder without a "reading" was trained with a space before every token, and these changes.
_SPACED_FORMS = {"-LRB-": "(", "-RRB-": ")", "-LSB-": "[", "-RSB-": "]", "-LCB-": "{", "-RCB-": "}"}
_SPACED_FORMS |= {"``": '"', "''": '"'}


class Subwords:
    """Cuts each token by itself, so that no subword belongs to two tokens.

    Args:
        tokenizer: The transformer's tokenizer, as JSON.
        vocabulary: The encoder's vocabulary, with what `describe_tokenizer` found.

    Attributes:
        opening: The special tokens that go before a sentence.
        closing: Those that go after it.
        window: How many subwords the transformer can read between those.
    """

    def __init__(self, tokenizer: str, vocabulary: dict[str, Any]) -> None:
        self._vocabulary = vocabulary
        self._after_space = _plain_tokenizer(tokenizer)
        added = self._after_space.get_added_tokens_decoder()
        self._special = {number for number, token in added.items() if token.special}
        self._special.discard(vocabulary["unknown"])
        # Encoding one word shows which special tokens go before and after a sentence.
        probe = self._after_space.encode(["a"], is_pretokenized=True)
        inner = [position for position, word in enumerate(probe.word_ids) if word is not None]
        self.opening: list[int] = probe.ids[: inner[0]]
        self.closing: list[int] = probe.ids[inner[-1] + 1 :]
        self.window: int = vocabulary["positions"] - len(self.opening) - len(self.closing)
        self._cut = lru_cache(maxsize=_CACHED_WORDS)(self._cut_token)

    def of_sentence(self, tokens: Sequence[str]) -> list[list[int]]:
        """Return the subwords of each token. Every token has at least one."""
        if self._vocabulary.get("reading") == AS_TYPED:
            return list(map(self._cut, as_typed(tokens)))
        return [self._cut(TypedToken(_SPACED_FORMS.get(token, token), True)) for token in tokens]

    @cached_property
    def _attached(self) -> Any:
        """The tokenizer for a token that has no space before it."""
        settings = json.loads(self._after_space.to_str())
        settings["pre_tokenizer"] = _without_prefix_space(settings["pre_tokenizer"])
        return _plain_tokenizer(json.dumps(settings))

    def _cut_token(self, token: TypedToken) -> list[int]:
        text = _SURROGATE.sub("\ufffd", token.text)
        if len(text) > 2 * _CHARACTERS_AT_EACH_END:
            text = text[:_CHARACTERS_AT_EACH_END] + text[-_CHARACTERS_AT_EACH_END:]
        ids = self._encode(text, token.follows_space)
        if not self._special.isdisjoint(ids):
            # A unigram model has "<s>" among its pieces, but none of its single characters is one.
            ids = self._encode(text[0], token.follows_space)
            ids += [piece for character in text[1:] for piece in self._encode(character, False)]
        if len(ids) > _MOST_SUBWORDS:
            del ids[_KEPT_AT_EACH_END:-_KEPT_AT_EACH_END]
        return ids[: self.window] or [self._vocabulary["unknown"]]

    def _encode(self, text: str, follows_space: bool) -> list[int]:
        if not follows_space:
            return _ids(self._attached, [text])
        needs_space = self._vocabulary.get("space_before_words")
        return _ids(self._after_space, [f" {text}" if needs_space else text])


def describe_tokenizer(tokenizer: Any) -> dict[str, Any]:
    """Return what `Subwords` must know about one of the library's tokenizers."""
    # A byte-level tokenizer makes the space a part of the next word, and not all of them obey the
    # option `add_prefix_space`.
    backend = tokenizer.backend_tokenizer
    in_running_text = _ids(backend, ["a the"])
    needs_space = _ids(backend, ["a", "the"]) != in_running_text == _ids(backend, ["a", " the"])
    return {
        "unknown": tokenizer.unk_token_id or 0,
        "space_before_words": needs_space,
        "reading": AS_TYPED,
    }


def _ids(tokenizer: Any, words: list[str]) -> list[int]:
    return tokenizer.encode(words, is_pretokenized=True, add_special_tokens=False).ids


def _plain_tokenizer(settings: str) -> Any:
    tokenizer = tokenizers.Tokenizer.from_str(settings)
    tokenizer.no_padding()
    tokenizer.no_truncation()
    tokenizer.encode_special_tokens = True  # A user's "[SEP]" is only text.
    return tokenizer


def _without_prefix_space(step: dict[str, Any] | None) -> dict[str, Any] | None:
    """Change a pre-tokenizer so that it marks no space at the start of its input."""
    if step is None:
        return None
    if step["type"] == "Sequence":
        return step | {"pretokenizers": list(map(_without_prefix_space, step["pretokenizers"]))}
    if step["type"] == "Metaspace":
        return step | {"prepend_scheme": "never"}
    return step | {"add_prefix_space": False} if step["type"] == "ByteLevel" else step
