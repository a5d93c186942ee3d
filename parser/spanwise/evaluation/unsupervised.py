"""Scoring induced trees as the work on grammar induction does (Kim, Dyer and Rush 2019).

A tree is its set of unlabeled spans. Punctuation is taken out, and so are the spans that every
binary tree has: those of one word, and the whole sentence.
"""

from collections.abc import Collection, Sequence
from itertools import accumulate
from statistics import fmean
from typing import NamedTuple

from tabulate import tabulate

from spanwise.errors import SpanwiseError
from spanwise.evaluation.scores import Metrics, bracket_scores
from spanwise.treebanks.brackets import LocatedTree
from spanwise.trees.labels import is_symbol
from spanwise.trees.tree import Tree, escape

Spans = set[tuple[int, int]]

_BASELINES = {
    "left_branching": "Left-branching trees",
    "right_branching": "Right-branching trees",
    "best_binary": "The best binary trees",
}


class _Counts(NamedTuple):
    """The spans of one sentence."""

    matched: int
    gold: int
    predicted: int


def score_unsupervised(
    gold: Sequence[LocatedTree], predicted: Sequence[LocatedTree], unscored: Collection[str]
) -> Metrics:
    """Score the predicted trees and three baselines, on the sentences of two words or more.

    Args:
        gold: The correct trees.
        predicted: A tree for each of those. It may lack punctuation, and its case does not matter.
            If the sentences that are not scored have no trees, they are passed over.
        unscored: The gold tags whose words are taken out.
    """
    counts = count_spans(gold, predicted, unscored)
    if not counts["predicted"]:
        raise SpanwiseError("nothing to score: no gold tree has two words besides punctuation")
    return {
        "sentences": len(counts["predicted"]),
        **_totals(counts["predicted"]),
        "baselines": {name: _totals(counts[name]) for name in _BASELINES},
    }


def count_spans(
    gold: Sequence[LocatedTree], predicted: Sequence[LocatedTree], unscored: Collection[str]
) -> dict[str, list[_Counts]]:
    """Count the spans of each scored sentence, for the "predicted" trees and for each baseline."""
    counts: dict[str, list[_Counts]] = {name: [] for name in ("predicted", *_BASELINES)}
    for expected, found in _pairs(gold, predicted, unscored):
        is_scored = [tag not in unscored for tag in expected.tree.tags()]
        positions = _gold_positions(expected, found, is_scored)
        if (length := sum(is_scored)) < 2:
            continue
        wanted = _spans(expected.tree, range(len(is_scored)), is_scored)
        for name, spans in (
            ("predicted", _spans(found.tree, positions, is_scored)),
            ("left_branching", {(0, end) for end in range(2, length)}),
            ("right_branching", {(start, length) for start in range(1, length - 1)}),
        ):
            counts[name].append(_Counts(len(wanted & spans), len(wanted), len(spans)))
        # A binary tree can have every gold span, but must have two fewer spans than words.
        counts["best_binary"].append(_Counts(len(wanted), len(wanted), length - 2))
    return counts


def format_unsupervised(scores: Metrics) -> str:
    """Write the result of `score_unsupervised` as a table."""
    named = {"Predicted trees": scores}
    named |= {title: scores["baselines"][name] for name, title in _BASELINES.items()}
    keys = "sentence_f1", "f1", "precision", "recall"
    rows = [[title, *(row[key] for key in keys)] for title, row in named.items()]
    headers = ["", "F1 by sentence", "Corpus F1", "Precision", "Recall"]
    title = f"Unlabeled spans of {scores['sentences']} sentences, without punctuation"
    return f"{title}\n\n{tabulate(rows, headers, floatfmt='.2f')}"


def _totals(sentences: list[_Counts]) -> Metrics:
    matched, gold, predicted = map(sum, zip(*sentences, strict=True))
    scores = bracket_scores(matched, gold, predicted, beta=1.0)
    del scores["f_beta"]
    # A sentence with no span on either side is right, as one of two words always is.
    by_sentence = (2 * both / (a + b) if a + b else 1.0 for both, a, b in sentences)
    return {"sentence_f1": 100 * fmean(by_sentence), **scores}


def _pairs(
    gold: Sequence[LocatedTree], predicted: Sequence[LocatedTree], unscored: Collection[str]
) -> list[tuple[LocatedTree, LocatedTree]]:
    """Pair the trees. Other parsers print nothing for a sentence of no word, or of only one."""
    lengths = [sum(tag not in unscored for tag in located.tree.tags()) for located in gold]
    for fewest_words in range(3):
        kept = [own for own, length in zip(gold, lengths, strict=True) if length >= fewest_words]
        if len(kept) == len(predicted):
            return list(zip(kept, predicted, strict=True))
    raise SpanwiseError(
        f"{len(gold)} gold and {len(predicted)} predicted trees; "
        f"{len(kept)} of the gold trees have two words or more, and each of those needs one"
    )


def _gold_positions(gold: LocatedTree, predicted: LocatedTree, is_scored: list[bool]) -> list[int]:
    """Find each predicted word in the gold tree. Punctuation and other symbols may be missing."""
    wanted, given = gold.tree.leaves(), predicted.tree.leaves()
    if not given:  # A failed parse.
        return []
    forms = [escape(word).casefold() for word in given]
    # For each number of predicted words that can have been found so far, where they were found.
    # A word such as "-" may be scored in one place and be punctuation in another.
    found: dict[int, list[int]] = {0: []}
    for position, word in enumerate(wanted):
        form = escape(word).casefold()
        taken = {n + 1: [*own, position] for n, own in found.items() if forms[n : n + 1] == [form]}
        if not is_scored[position]:
            found = taken | found
        elif is_symbol(word):
            found = found | taken
        elif taken:
            found = taken
        else:
            other = repr(given[max(found)]) if max(found) < len(given) else "no more words"
            expected = f"{gold.place} has {word!r} as word {position + 1}"
            raise SpanwiseError(f"{expected}, but {predicted.place} has {other}")
    if len(given) not in found:
        extra = given[max(found)]
        raise SpanwiseError(f"{predicted.place} has {extra!r} after the last word of {gold.place}")
    return found[len(given)]


def _spans(tree: Tree, positions: Sequence[int], is_scored: list[bool]) -> Spans:
    """Return a tree's spans, counted in scored words. `positions` has its words' gold positions."""
    before = list(accumulate(is_scored, initial=0))
    spans = {
        (before[positions[start]], before[positions[end - 1] + 1])
        for _, start, end in (tree.spans() if positions else [])
    }
    return {(start, end) for start, end in spans if 1 < end - start < before[-1]}
