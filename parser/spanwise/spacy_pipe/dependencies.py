"""Giving a document's tokens their Universal Dependencies, lemmas and universal tags."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from spacy.tokens import Doc, Span, Token

from spanwise.spacy_pipe.stored import word_indices
from spanwise.trees.universal.graph import NO_HEAD, Graph

_ATTRIBUTES: list[int | str] = ["HEAD", "DEP", "POS", "LEMMA"]
_ROOT = "ROOT"  # spaCy's own code looks for this spelling.
_NOMINALS = frozenset({"NOUN", "PROPN", "PRON"})
_WITHIN_A_CHUNK = frozenset({"compound", "flat", "fixed", "nmod:poss", "nmod:desc", "amod", "det"})
_BEFORE_THE_NOUN = _WITHIN_A_CHUNK | {"det:predet", "nummod"}


def set_dependencies(doc: Doc, graphs: Iterable[tuple[Span, Graph]]) -> None:
    """Set `head`, `dep_`, `pos_` and `lemma_` for every token, given each sentence's graph."""
    rows = []
    for sentence, graph in graphs:
        words = word_indices(sentence)
        position_of = {index: position for position, index in enumerate(words)}
        last = words[graph.heads.index(NO_HEAD)] if words else sentence.start
        for token in sentence:
            if (position := position_of.get(token.i)) is None:
                # As with spaCy's parser, whitespace depends on the word before it, if any.
                head, labels = last, (_ROOT if last == token.i else "dep", "SPACE", token.text)
            else:
                last, is_root = token.i, graph.heads[position] == NO_HEAD
                head = token.i if is_root else words[graph.heads[position]]
                relation = _ROOT if is_root else graph.relations[position]
                labels = relation, graph.upos[position], graph.lemmas[position]
            rows.append([(head - token.i) % 2**64, *map(doc.vocab.strings.add, labels)])
    if rows:
        # Setting the heads one by one would take time for the whole document at each token.
        columns: Any = np.array(rows, np.uint64)
        doc.from_array(_ATTRIBUTES, columns)


def noun_chunks(tokens: Doc | Span) -> Iterator[tuple[int, int, int]]:
    """Yield each noun with the words before it that modify it, as `Doc.noun_chunks` asks.

    spaCy's own rules for English know the labels of its parsers, and would miss most objects here.
    """
    doc = tokens.doc
    label = doc.vocab.strings.add("NP")
    done = 0
    for word in tokens:
        if word.pos_ not in _NOMINALS or word.dep_ in _WITHIN_A_CHUNK or word.dep_ == "expl":
            continue
        before = (child.left_edge.i for child in word.lefts if child.dep_ in _BEFORE_THE_NOUN)
        start = min(before, default=word.i)
        rest = (child.i for child in word.rights if child.dep_ in ("flat", "fixed"))
        if start >= done and not _is_before_a_noun(word):
            done = max(rest, default=word.i) + 1
            yield start, done, label


def _is_before_a_noun(word: Token) -> bool:
    """Say whether a word is deep within the modifiers of a later noun: "cats and dogs' food"."""
    return any(
        above.dep_ in _BEFORE_THE_NOUN and above.head.i > word.i and above.head.pos_ in _NOMINALS
        for above in word.ancestors
    )
