"""Comparing one predicted tree with its gold tree."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import accumulate

import numpy as np

from spanwise.languages.language import Params
from spanwise.trees.labels import base_label
from spanwise.trees.tree import Tree, escape

Bracket = tuple[str, int, int]


@dataclass
class Comparison:
    """The counts for one sentence. The counters count brackets by label."""

    length: int
    gold: Counter[str] = field(default_factory=Counter)
    predicted: Counter[str] = field(default_factory=Counter)
    matched: Counter[str] = field(default_factory=Counter)
    matched_unlabeled: int = 0
    crossing: int = 0
    words: int = 0
    correct_tags: int = 0


def canonical(text: str, equal: Sequence[tuple[str, str]]) -> str:
    """Map all the labels or words that the pairs in `equal` connect to one of them."""
    for first, second in equal:
        if text == second:
            return canonical(first, [pair for pair in equal if pair[1] != second])
    return text


def first_difference(gold: Sequence[str], predicted: Sequence[str], params: Params) -> int | None:
    """Return the first position at which two lists of words differ, or None if they agree."""
    for position, pair in enumerate(zip(gold, predicted, strict=False)):
        if pair[0] != pair[1]:
            first, second = (canonical(escape(word), params.equal_words) for word in pair)
            if first != second:
                return position
    return None if len(gold) == len(predicted) else min(len(gold), len(predicted))


def kept_words(tree: Tree, params: Params) -> list[bool]:
    """Say for each word whether it is scored, which mostly depends on its tag."""
    if not params.deleted_words:
        return [tag not in params.deleted for tag in tree.tags()]
    deleted_words = set(map(escape, params.deleted_words))
    tagged = zip(tree.tags(), map(escape, tree.leaves()), strict=True)
    return [tag not in params.deleted and word not in deleted_words for tag, word in tagged]


def sentence_length(tree: Tree, params: Params) -> int:
    """Count a sentence's words as EVALB does for its length cutoff."""
    return sum(tag not in params.uncounted for tag in tree.tags())


def compare(
    gold: Tree, predicted: Tree, gold_kept: list[bool], predicted_kept: list[bool], params: Params
) -> Comparison:
    """Count the brackets and tags that two trees share, over the words that each keeps."""
    gold_brackets = scored_brackets(gold, gold_kept, params).values()
    predicted_brackets = scored_brackets(predicted, predicted_kept, params).values()
    matched = Counter(gold_brackets) & Counter(predicted_brackets)
    gold_spans = [bracket[1:] for bracket in gold_brackets]
    predicted_spans = [bracket[1:] for bracket in predicted_brackets]
    gold_tags = _tags(gold, gold_kept, params)
    predicted_tags = _tags(predicted, predicted_kept, params)
    return Comparison(
        length=sentence_length(gold, params),
        gold=Counter(label for label, _, _ in gold_brackets),
        predicted=Counter(label for label, _, _ in predicted_brackets),
        matched=Counter(label for label, _, _ in matched.elements()),
        matched_unlabeled=(Counter(gold_spans) & Counter(predicted_spans)).total(),
        crossing=_count_crossing(gold_spans, predicted_spans),
        words=len(gold_tags),
        correct_tags=sum(a == b for a, b in zip(gold_tags, predicted_tags, strict=False)),
    )


def scored_brackets(tree: Tree, kept: list[bool], params: Params) -> dict[int, Bracket]:
    """Return the brackets that count, keyed by their positions in `tree.spans()`."""
    kept_before = list(accumulate(kept, initial=0))
    brackets = {}
    for position, (label, start, end) in enumerate(tree.spans()):
        base = base_label(label)
        if base not in params.deleted and kept_before[start] < kept_before[end]:
            name = canonical(base, params.equal_labels) if params.labeled else ""
            brackets[position] = (name, kept_before[start], kept_before[end])
    return brackets


def _tags(tree: Tree, kept: list[bool], params: Params) -> list[str]:
    tags = zip(tree.tags(), kept, strict=False)
    return [canonical(tag, params.equal_labels) for tag, keep in tags if keep]


def _count_crossing(gold: list[tuple[int, int]], predicted: list[tuple[int, int]]) -> int:
    """Count the predicted spans that overlap a gold span, where neither contains the other."""
    suspects = set(predicted) - set(gold)
    if not (gold and suspects):
        return 0
    starts, ends = np.array(gold).T
    crossing = {
        (start, end)
        for start, end in suspects
        if (
            ((starts < start) & (start < ends) & (ends < end))
            | ((start < starts) & (starts < end) & (end < ends))
        ).any()
    }
    return sum(span in crossing for span in predicted)
