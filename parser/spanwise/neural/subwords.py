"""Cutting the tokens of a sentence into a transformer's subwords."""

import json
import re
import threading
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import tokenizers

from spanwise.languages.language import Language, TypedToken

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
_in_use = threading.Lock()


class Subwords:
    """Cuts each token by itself, so that no subword belongs to two tokens.

    Args:
        tokenizer: The transformer's tokenizer, or its JSON.
        vocabulary: The encoder's vocabulary, with what `describe_tokenizer` found.

    Attributes:
        opening: The special tokens that go before a sentence.
        closing: Those that go after it.
        window: How many subwords the transformer can read between those.
    """

    def __init__(self, tokenizer: Any, vocabulary: dict[str, Any]) -> None:
        self._vocabulary = vocabulary
        self._tokenizer = _plain_tokenizer(tokenizer)
        self._after_space, self._attached = _pre_tokenizers(self._tokenizer.pre_tokenizer)
        added = self._tokenizer.get_added_tokens_decoder()
        self._special = {number for number, token in added.items() if token.special}
        self._special.discard(vocabulary["unknown"])
        # Encoding one word shows which special tokens go before and after a sentence.
        probe = self._tokenizer.encode(["a"], is_pretokenized=True)
        inner = [position for position, word in enumerate(probe.word_ids) if word is not None]
        self.opening: list[int] = probe.ids[: inner[0]]
        self.closing: list[int] = probe.ids[inner[-1] + 1 :]
        self.window: int = vocabulary["positions"] - len(self.opening) - len(self.closing)
        self._cut = lru_cache(maxsize=_CACHED_WORDS)(self._cut_token)

    def of_sentence(self, tokens: Sequence[str], language: Language) -> list[list[int]]:
        """Return the subwords of each token. Every token has at least one."""
        if self._vocabulary.get("reading") == AS_TYPED:
            return list(map(self._cut, language.detokenize(tokens)))
        return [self._cut(TypedToken(_SPACED_FORMS.get(token, token), True)) for token in tokens]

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
        if follows_space and self._vocabulary.get("space_before_words"):
            text = f" {text}"
        # Changing one step is quicker than reading the vocabulary again for a second tokenizer.
        with _in_use:
            if self._after_space is not None:
                step = self._after_space if follows_space else self._attached
                self._tokenizer.pre_tokenizer = step
            return _ids(self._tokenizer, [text])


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


def _plain_tokenizer(given: Any) -> Any:
    tokenizer = tokenizers.Tokenizer.from_str(given) if isinstance(given, str) else given
    tokenizer.no_padding()
    tokenizer.no_truncation()
    tokenizer.encode_special_tokens = True  # A user's "[SEP]" is only text.
    return tokenizer


def _pre_tokenizers(step: Any) -> tuple[Any, Any]:
    """Return a pre-tokenizer for a token after a space, and one for a token with none."""
    if step is None:
        return None, None
    settings = json.loads(step.__getstate__())
    empty = json.loads(tokenizers.Tokenizer(tokenizers.models.BPE()).to_str())
    after_space, attached = (
        tokenizers.Tokenizer.from_str(json.dumps(empty | {"pre_tokenizer": own})).pre_tokenizer
        for own in (settings, _without_prefix_space(settings))
    )
    return after_space, attached


def _without_prefix_space(step: dict[str, Any]) -> dict[str, Any]:
    """Change a pre-tokenizer so that it marks no space at the start of its input."""
    if step["type"] == "Sequence":
        return step | {"pretokenizers": list(map(_without_prefix_space, step["pretokenizers"]))}
    if step["type"] == "Metaspace":
        return step | {"prepend_scheme": "never"}
    return step | {"add_prefix_space": False} if step["type"] == "ByteLevel" else step
