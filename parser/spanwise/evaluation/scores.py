"""Totals over many sentences. Every rate is a percentage."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from tabulate import tabulate

from spanwise.evaluation.compare import Comparison

Metrics = dict[str, Any]


def percent(part: float, whole: float) -> float:
    """Return `part` as a percentage of `whole`, or 0 if `whole` is 0."""
    return 100.0 * part / whole if whole else 0.0


def bracket_scores(matched: int, gold: int, predicted: int, beta: float) -> Metrics:
    """Compute precision, recall and F-scores from three counts of brackets."""
    return {
        "precision": percent(matched, predicted),
        "recall": percent(matched, gold),
        "f1": percent(2 * matched, gold + predicted),
        "f_beta": percent((1 + beta**2) * matched, beta**2 * gold + predicted),
        "matched": matched,
        "gold": gold,
        "predicted": predicted,
    }


def totals(sentences: Sequence[Comparison], beta: float = 1.0) -> Metrics:
    """Compute every measure for one set of sentences."""
    counts = [(s.matched.total(), s.gold.total(), s.predicted.total()) for s in sentences]
    matched, gold, predicted = (sum(row[column] for row in counts) for column in range(3))
    unlabeled = sum(s.matched_unlabeled for s in sentences)
    crossing = [s.crossing for s in sentences]
    words = sum(s.words for s in sentences)
    correct = sum(s.correct_tags for s in sentences)
    exact_matches = sum(both == wanted == found for both, wanted, found in counts)
    return {
        "sentences": len(sentences),
        **bracket_scores(matched, gold, predicted, beta),
        "unlabeled": bracket_scores(unlabeled, gold, predicted, beta),
        "exact_match": percent(exact_matches, len(counts)),
        "average_crossing": sum(crossing) / max(len(crossing), 1),
        "no_crossing": percent(crossing.count(0), len(crossing)),
        "two_or_less_crossing": percent(sum(count <= 2 for count in crossing), len(crossing)),
        "tagging_accuracy": percent(correct, words),
    }


def summarize(sentences: Sequence[Comparison], cutoff_length: int, beta: float = 1.0) -> Metrics:
    """Compute the totals of all sentences, of the short sentences, and of each label."""
    matched, gold, predicted = Counter[str](), Counter[str](), Counter[str]()
    for sentence in sentences:
        matched.update(sentence.matched)
        gold.update(sentence.gold)
        predicted.update(sentence.predicted)
    short = [sentence for sentence in sentences if sentence.length <= cutoff_length]
    return {
        **totals(sentences, beta),
        "beta": beta,
        "short": {"max_length": cutoff_length, **totals(short, beta)},
        "by_label": label_scores(matched, gold, predicted, beta),
    }


def label_scores(
    matched: Counter[str], gold: Counter[str], predicted: Counter[str], beta: float
) -> dict[str, Metrics]:
    """Score each label by itself. The label that is most common in the gold trees is first."""
    return {
        label: bracket_scores(matched[label], gold[label], predicted[label], beta)
        for label in sorted(gold | predicted, key=lambda label: (-gold[label], label))
    }


def format_scores(scores: Metrics) -> str:
    """Write the result of `summarize` as two tables: the totals, and then the labels."""
    columns = [scores, scores["short"]]
    rates = {"precision": "precision", "recall": "recall", "f1": "F1"}
    if scores["beta"] != 1:
        rates["f_beta"] = f"F{scores['beta']:g}"
    others = {
        "exact_match": "Exact match",
        "average_crossing": "Crossing brackets a sentence",
        "no_crossing": "No crossing",
        "two_or_less_crossing": "Two or less crossing",
        "tagging_accuracy": "Tagging accuracy",
    }
    rows = [["Sentences", *(str(column["sentences"]) for column in columns)]]
    for key, name in rates.items():
        rows.append([f"Labeled {name}", *(f"{column[key]:.2f}" for column in columns)])
    for key, name in rates.items():
        rows.append([f"Unlabeled {name}", *(f"{c['unlabeled'][key]:.2f}" for c in columns)])
    for key, name in others.items():
        rows.append([name, *(f"{column[key]:.2f}" for column in columns)])
    headers = ["", "All", f"Up to {scores['short']['max_length']} words"]
    overall = tabulate(rows, headers, disable_numparse=True, colalign=("left", "right", "right"))
    by_label = tabulate(
        [
            [label, row["gold"], row["predicted"], *(row[key] for key in rates)]
            for label, row in scores["by_label"].items()
        ],
        ["Label", "Gold", "Predicted", *(name.capitalize() for name in rates.values())],
        floatfmt=".2f",
    )
    return f"{overall}\n\n{by_label}"
