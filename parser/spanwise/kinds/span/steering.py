"""Fitting a sentence's candidates to the tags and spans that the user has given."""

from typing import NamedTuple

import numpy as np

from spanwise.kinds.span.forest.tables import CROSSING, FREE, REQUIRED, Candidates
from spanwise.kinds.span.grammar import PhraseGrammar
from spanwise.kinds.span.shortlist import Choices
from spanwise.support.arrays import Array

# A given tag contradicts the network if tags like it have less probability than this.
_LEAST_AGREEMENT = 0.1


class Steering(NamedTuple):
    """What the user has said about one sentence, with the network's scores for it."""

    given: Array  # [word] its tag, or -1
    given_scores: Array  # [word]
    expected: Choices  # The tags that the network would give each word.
    allowed: dict[tuple[int, int], Array]  # From `SpanLabels.allowed_chains`.
    spare: Choices  # The best labels that each of those spans is allowed.

    def marks(self) -> Array | None:
        """Return the forest's table of required spans, if any span is required."""
        required = [span for span, is_allowed in self.allowed.items() if not is_allowed[-1]]
        if not required:
            return None
        marks = np.full((len(self.given), len(self.given) + 1), FREE, np.int8)
        marks[tuple(np.transpose(required))] = REQUIRED
        for start, end in required:
            marks[:start, start + 1 : end] = marks[start + 1 : end, end + 1 :] = CROSSING
        return marks

    def agreeing(self, candidates: Candidates) -> Candidates:
        """Leave out the candidates that the user has ruled out."""
        given = self.given[:, None]
        is_wrong = (given >= 0) & (candidates.tags != given)
        phrases = candidates.phrases
        is_kept = np.ones(len(phrases), bool)
        for span, is_allowed in self.allowed.items():
            on_span = _on_span(phrases, span)
            is_kept[on_span] = is_allowed[phrases[on_span, 2]]
        tag_scores = np.where(is_wrong, np.float32(-np.inf), candidates.tag_scores)
        kept = phrases[is_kept], candidates.phrase_scores[is_kept]
        return Candidates.of_one(candidates.tags, tag_scores, *kept)

    def put_back(self, agreeing: Candidates) -> Candidates:
        """Add each given tag that pruning dropped, and labels for each constrained span with none.

        So every sentence whose constraints can be met at all has a tree. If nothing is missing, the
        same object is returned.
        """
        is_bare = (agreeing.tag_scores == -np.inf).all(axis=1)
        added = [
            ((*span, chain), score)
            for span, chains, scores in zip(self.allowed, *self.spare, strict=True)
            if not _on_span(agreeing.phrases, span).any()
            for chain, score in zip(chains.tolist(), scores.tolist(), strict=True)
            if score > -np.inf
        ]
        if not (added or is_bare.any()):
            return agreeing
        tags, tag_scores = agreeing.tags.copy(), agreeing.tag_scores.copy()
        tags[is_bare, 0], tag_scores[is_bare, 0] = self.given[is_bare], self.given_scores[is_bare]
        phrases = np.vstack([agreeing.phrases, *(phrase for phrase, _ in added)]).astype(np.int32)
        scores = np.append(agreeing.phrase_scores, [score for _, score in added]).astype(np.float32)
        order = np.lexsort((phrases[:, 1], phrases[:, 0]))
        return Candidates.of_one(tags, tag_scores, phrases[order], scores[order])

    def contradicts(self, grammar: PhraseGrammar) -> bool:
        """Say whether a given tag belongs in other phrases than the network expects for its word.

        The network's brackets then rest on a misreading. A tag that only differs in kind, as NNP
        from NN, is no contradiction.
        """
        (words,) = np.nonzero((self.given >= 0) & (self.given_scores < np.log(_LEAST_AGREEMENT)))
        tags, scores = self.expected.of_rows(words)
        agreement = (np.exp(scores) * grammar.likeness(tags, self.given[words, None])).sum(axis=1)
        return bool((agreement < _LEAST_AGREEMENT).any())


def _on_span(phrases: Array, span: tuple[int, int]) -> Array:
    return (phrases[:, 0] == span[0]) & (phrases[:, 1] == span[1])
