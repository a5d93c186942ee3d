"""Scoring exactly as the program EVALB does, and printing its report."""

import logging
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

from spanwise.evaluation.compare import (
    Comparison,
    compare,
    first_difference,
    kept_words,
    sentence_length,
)
from spanwise.evaluation.parseval import check_beta, check_counts
from spanwise.evaluation.scores import Metrics, percent, summarize, totals
from spanwise.languages.language import Params
from spanwise.treebanks.brackets import LocatedTree
from spanwise.trees.labels import ROOT_LABELS
from spanwise.trees.tree import Tree

log = logging.getLogger(__name__)

VALID, ERROR, SKIPPED = 0, 1, 2  # The status that EVALB gives a sentence.

_DIVIDER = "=" * 76
_HEADER = (
    "  Sent.                        Matched  Bracket   Cross        Correct Tag",
    " ID  Len.  Stat. Recal  Prec.  Bracket gold test Bracket Words  Tags Accracy",
    _DIVIDER,
)
_SUMMARY = {
    "Bracketing Recall": "recall",
    "Bracketing Precision": "precision",
    "Bracketing FMeasure": "f1",
    "Complete match": "exact_match",
    "Average crossing": "average_crossing",
    "No crossing": "no_crossing",
    "2 or less crossing": "two_or_less_crossing",
    "Tagging accuracy": "tagging_accuracy",
}


class Row(NamedTuple):
    """One sentence's line of the report."""

    status: int
    counts: Comparison


def evalb_rows(
    gold: Sequence[LocatedTree], predicted: Sequence[LocatedTree], params: Params
) -> list[Row]:
    """Compare trees as they are written.

    Each tree's own tags decide which of its words are deleted. If the remaining words differ, the
    sentence is left out of the totals.
    """
    check_counts(gold, predicted, params)
    rows = [_row(a.tree, b.tree, params) for a, b in zip(gold, predicted, strict=True)]
    dropped = [index for index, row in enumerate(rows) if row.status != VALID]
    if dropped:
        errors = sum(row.status == ERROR for row in rows)
        log.warning(
            "as EVALB does, left out %d of %d sentences whose words differ or are missing, "
            "the first at %s%s",
            len(dropped),
            len(rows),
            predicted[dropped[0]].place,
            f"; EVALB itself needs -e {errors} to go on" if errors > params.max_errors else "",
        )
    for located in (gold[0], predicted[0]):
        if located.tree.label in ROOT_LABELS - params.deleted:
            log.warning(
                "%s: as EVALB does, counting the root '%s' as a bracket; "
                "`spanwise convert` renames roots to TOP",
                located.place,
                located.tree.label,
            )
    return rows


def _row(gold: Tree, predicted: Tree, params: Params) -> Row:
    gold_kept = kept_words(gold, params)
    predicted_kept = kept_words(predicted, params)
    no_counts = Comparison(sentence_length(gold, params))
    if not any(predicted_kept):
        return Row(SKIPPED, no_counts)
    if params.quote_tags and sum(gold_kept) != sum(predicted_kept):
        _restore_quotes((gold, predicted), [gold_kept, predicted_kept], params)
    gold_words = list(compress(gold.leaves(), gold_kept))
    predicted_words = list(compress(predicted.leaves(), predicted_kept))
    if first_difference(gold_words, predicted_words, params) is not None:
        return Row(ERROR, no_counts)
    return Row(VALID, compare(gold, predicted, gold_kept, predicted_kept, params))


def _restore_quotes(trees: tuple[Tree, Tree], kept: list[list[bool]], params: Params) -> None:
    """Keep a quote mark that one tree deletes and the other tags otherwise, such as POS."""
    sides = [
        [
            (index, word, tag)
            for index, (word, tag) in enumerate(zip(tree.leaves(), tree.tags(), strict=True))
            if tag not in params.uncounted
        ]
        for tree in trees
    ]
    for (first, word, tag), (second, _, other_tag) in zip(*sides, strict=False):
        if word in ("'", '"', "/") and {tag, other_tag} <= params.quote_tags:
            kept[0][first] = kept[1][second] = kept[0][first] or kept[1][second]


def evalb_scores(rows: Sequence[Row], params: Params, beta: float = 1.0) -> Metrics:
    """Total the valid sentences, and count the others."""
    check_beta(beta)
    return {
        **summarize(_valid(rows), params.cutoff_length, beta),
        "error_sentences": sum(row.status == ERROR for row in rows),
        "skipped_sentences": sum(row.status == SKIPPED for row in rows),
    }


def evalb_report(rows: Sequence[Row], params: Params) -> str:
    """Write the report that EVALB prints."""
    lines = list(_HEADER)
    for number, (status, counts) in enumerate(rows, 1):
        matched = counts.matched.total()
        gold = counts.gold.total()
        predicted = counts.predicted.total()
        lines.append(
            f"{number:4d}  {counts.length:3d}    {status}  "
            f"{percent(matched, gold):6.2f} {percent(matched, predicted):6.2f}   "
            f"{matched:3d}    {gold:3d}  {predicted:3d}    {counts.crossing:3d}   "
            f"{counts.words:4d}  {counts.correct_tags:4d}   "
            f"{percent(counts.correct_tags, counts.words):6.2f}"
        )
    valid = _valid(rows)
    total = totals(valid)
    footer = ""
    if total["gold"] and total["predicted"]:
        footer = (
            f"{'':16}{total['recall']:6.2f} {total['precision']:6.2f} {total['matched']:6d} "
            f"{total['gold']:5d} {total['predicted']:5d}  {sum(s.crossing for s in valid):5d}"
        )
    footer += (
        f"  {sum(s.words for s in valid):5d} {sum(s.correct_tags for s in valid):5d}   "
        f"{total['tagging_accuracy']:6.2f}"
    )
    short = [row for row in rows if row.counts.length <= params.cutoff_length]
    lines += [_DIVIDER, footer, "=== Summary ==="]
    lines += _summary("All", rows) + _summary(f"len<={params.cutoff_length}", short)
    return "\n".join(lines)


def _valid(rows: Sequence[Row]) -> list[Comparison]:
    return [row.counts for row in rows if row.status == VALID]


def _summary(title: str, rows: Sequence[Row]) -> list[str]:
    statuses = [row.status for row in rows]
    counts = {
        "Number of sentence": len(rows),
        "Number of Error sentence": statuses.count(ERROR),
        "Number of Skip  sentence": statuses.count(SKIPPED),
        "Number of Valid sentence": statuses.count(VALID),
    }
    total = totals(_valid(rows))
    return [
        "",
        f"-- {title} --",
        *(f"{name:<26}= {count:6d}" for name, count in counts.items()),
        *(f"{name:<26}= {total[key]:6.2f}" for name, key in _SUMMARY.items()),
    ]
