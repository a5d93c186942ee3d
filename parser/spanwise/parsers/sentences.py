"""What goes into a parser and what comes out."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

from spanwise.errors import SpanwiseError
from spanwise.trees.tree import BLANKS, Tree

OK, EMPTY, NO_PARSE = "ok", "empty", "no parse"

_TOKEN = re.compile(f"[^{BLANKS}]+")

Sentence = str | Iterable[str]


@dataclass(slots=True)
class Result:
    """A sentence's parse. Unless `status` is "ok", it says why `tree` is a flat fallback."""

    tokens: list[str]
    tree: Tree
    score: float
    status: str = OK


def split_tokens(line: str) -> list[str]:
    """Split on ASCII blanks only: other spaces occur inside treebank words."""
    return _TOKEN.findall(line)


def tokens_of(sentence: Sentence, index: int) -> list[str]:
    """The checked tokens of the sentence at `index`."""
    if isinstance(sentence, str):
        return split_tokens(sentence)
    if not isinstance(sentence, Iterable):
        raise SpanwiseError(f"sentence {index}: should be a string or tokens, not {sentence!r}")
    tokens = list(sentence)
    for position, token in enumerate(tokens):
        if not (isinstance(token, str) and token):
            cause = "is empty" if isinstance(token, str) else f"is not a string: {token!r}"
            raise SpanwiseError(f"sentence {index}: token {position} {cause}")
    return tokens
