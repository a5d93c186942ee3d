"""Chunk precision, recall and F1, as conlleval defines them."""

from collections import Counter
from collections.abc import Sequence

from tabulate import tabulate

from spanwise.chunks.iob import from_flat_tree
from spanwise.evaluation.parseval import check_aligned, check_beta
from spanwise.evaluation.scores import Metrics, bracket_scores, label_scores, percent
from spanwise.languages.language import Params
from spanwise.treebanks.brackets import LocatedTree


def score_chunks(
    gold: Sequence[LocatedTree], predicted: Sequence[LocatedTree], beta: float = 1.0
) -> Metrics:
    """Score flat trees. A chunk is right if its type, its start and its end are all right."""
    check_beta(beta)
    check_aligned(gold, predicted, Params())
    matched, wanted, found = Counter[str](), Counter[str](), Counter[str]()
    words = right = 0
    for pair in zip(gold, predicted, strict=True):
        expected, given = (from_flat_tree(located.tree) for located in pair)
        wanted.update(chunk[0] for chunk in expected.chunks)
        found.update(chunk[0] for chunk in given.chunks)
        matched.update(chunk[0] for chunk in set(expected.chunks) & set(given.chunks))
        words += len(expected.tokens)
        right += sum(map(str.__eq__, expected.iob, given.iob))
    return {
        "sentences": len(gold),
        **bracket_scores(matched.total(), wanted.total(), found.total(), beta),
        "accuracy": percent(right, words),
        "by_label": label_scores(matched, wanted, found, beta),
    }


def format_chunk_scores(scores: Metrics) -> str:
    """Write the result of `score_chunks` as a table with a row for each type of chunk."""
    keys = ["gold", "predicted", "precision", "recall", "f1"]
    if scores["f_beta"] != scores["f1"]:
        keys.append("f_beta")
    types = {"All": scores, **scores["by_label"]}
    rows = [[name, *(row[key] for key in keys)] for name, row in types.items()]
    table = tabulate(rows, ["Chunk", *map(str.capitalize, keys)], floatfmt=".2f")
    return f"{scores['sentences']} sentences, IOB accuracy {scores['accuracy']:.2f}\n\n{table}"
