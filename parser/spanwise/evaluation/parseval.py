"""The default PARSEVAL scoring (Black et al. 1991).

Every sentence counts, and gold tags say what is punctuation.
"""

import io
import math
import os
from collections.abc import Iterable, Sequence
from typing import Any

from spanwise.errors import SpanwiseError
from spanwise.evaluation.compare import Comparison, compare, first_difference, kept_words
from spanwise.evaluation.error_analysis import analyse_errors
from spanwise.evaluation.function_tags import score_function_tags
from spanwise.evaluation.params import read_params
from spanwise.evaluation.scores import Metrics, summarize
from spanwise.evaluation.unsupervised import score_unsupervised
from spanwise.languages.defaults import DEFAULT_SCORING, DEFAULT_UNSCORED_IN_INDUCTION
from spanwise.languages.language import Params
from spanwise.support.files.reading import PathLike
from spanwise.treebanks.brackets import LocatedTree
from spanwise.treebanks.clean import Cleaning, clean, clean_but_for_function_tags, with_root
from spanwise.treebanks.dialects import Reading
from spanwise.treebanks.reading import cleaned, read_raw
from spanwise.trees.converting import as_tree
from spanwise.trees.tree import Tree


def evaluate(
    gold: Iterable[Any] | PathLike,
    predicted: Iterable[Any] | PathLike,
    *,
    beta: float = 1.0,
    prm: PathLike | None = None,
    function_tags: bool = False,
    unsupervised: bool = False,
    errors: bool = False,
) -> Metrics:
    """Score predicted trees against gold trees, with labeled precision, recall and F1.

    Args:
        gold: The correct trees. Each is a `Tree`, a `Result`, an NLTK tree or a string of brackets.
            You may also give just one of those, or the path of a treebank.
        predicted: A tree over the same words for each gold tree, in the same order and in any of
            the same forms.
        beta: The weight of recall against precision in "f_beta".
        prm: A file of EVALB parameters. By default they are those of Collins.
        function_tags: Also score the function tags, such as the SBJ of NP-SBJ, under the key
            "function_tags".
        unsupervised: Score induced trees, as `spanwise evaluate --unsupervised` does. The keys
            then include "sentence_f1" and "baselines".
        errors: Also sort the wrong brackets by construction, under the key "errors".

    Returns:
        The dict that `spanwise evaluate --json` prints. Its keys include "precision", "recall" and
        "f1", which are percentages, and "by_label".

    Examples:
        >>> gold = list(spanwise.read_trees("data/sample/dev.mrg"))
        >>> spanwise.evaluate(gold, gold)["f1"]
        100.0
    """
    params = DEFAULT_SCORING if prm is None else read_params(prm)
    trees = (
        as_located(gold, "gold", function_tags),
        as_located(predicted, "predicted", function_tags),
    )
    if unsupervised:
        if beta != 1 or prm is not None or function_tags or errors:
            raise SpanwiseError("beta, prm, function_tags and errors do not go with unsupervised")
        return score_unsupervised(*trees, DEFAULT_UNSCORED_IN_INDUCTION)
    scores = score(*trees, params, beta)
    if function_tags:
        scores["function_tags"] = score_function_tags(*trees, params, beta)
    if errors:
        scores["errors"] = analyse_errors(*trees, params, None)
    return scores


def is_path(trees: Any) -> bool:
    """Tell the path of a treebank from trees that are given in any other form, such as brackets."""
    is_brackets = isinstance(trees, str) and trees.lstrip().startswith("(")
    return isinstance(trees, str | os.PathLike) and not is_brackets


def as_located(trees: Any, name: str, function_tags: bool = False) -> list[LocatedTree]:
    """Read and clean trees in any of the forms that `evaluate` takes."""
    if isinstance(trees, str | os.PathLike):
        raw = read_raw([trees if is_path(trees) else io.StringIO(str(trees))], Reading())
        trees = (located.tree for located in cleaned(raw, Cleaning(), function_tags))
    elif hasattr(trees, "label") or not isinstance(trees, Iterable):
        trees = [trees]
    clean_tree = clean_but_for_function_tags if function_tags else clean
    located = []
    for number, given in enumerate(trees, 1):
        tree = as_tree(given, f"{name}:{number}")
        # Strings and NLTK's trees come as their treebank has them, with traces and function tags.
        is_ours = isinstance(getattr(given, "tree", given), Tree)
        tree = with_root(tree) if is_ours else clean_tree(tree, Cleaning())
        located.append(LocatedTree(tree, name, number))
    return located


def score(
    gold: Sequence[LocatedTree], predicted: Sequence[LocatedTree], params: Params, beta: float = 1.0
) -> Metrics:
    """Score cleaned trees. A predicted tree with no words is a failed parse, with no brackets."""
    check_beta(beta)
    return summarize(compare_all(gold, predicted, params), params.cutoff_length, beta)


def compare_all(
    gold: Sequence[LocatedTree], predicted: Sequence[LocatedTree], params: Params
) -> list[Comparison]:
    """Compare each predicted tree with its gold tree, once their words are known to agree."""
    check_aligned(gold, predicted, params)
    sentences = []
    for expected, found in zip(gold, predicted, strict=True):
        kept = kept_words(expected.tree, params)
        sentences.append(compare(expected.tree, found.tree, kept, kept, params))
    return sentences


def check_beta(beta: float) -> None:
    """Refuse a weight for F-beta that is not a positive number."""
    if not 0 < beta < math.inf:
        raise SpanwiseError(f"beta should be a number above 0, not {beta}")


def check_aligned(
    gold: Sequence[LocatedTree], predicted: Sequence[LocatedTree], params: Params
) -> None:
    """Refuse predicted trees whose number or words differ from those of the gold trees."""
    check_counts(gold, predicted, params)
    if mismatch := _first_mismatch(gold, predicted, params):
        raise SpanwiseError(f"{len(gold)} gold and {len(predicted)} predicted trees; {mismatch}")


def check_counts(
    gold: Sequence[LocatedTree], predicted: Sequence[LocatedTree], params: Params
) -> None:
    """Refuse to score no trees at all, or different numbers of gold and predicted trees."""
    if not gold and not predicted:
        raise SpanwiseError("nothing to score: there are no gold trees and no predicted trees")
    if len(gold) != len(predicted):
        shared = min(len(gold), len(predicted))
        extra = max(gold, predicted, key=len)[shared]
        mismatch = _first_mismatch(gold, predicted, params) or (
            f"the first mismatch is sentence {shared + 1}: {extra.place} has no counterpart"
        )
        raise SpanwiseError(f"{len(gold)} gold and {len(predicted)} predicted trees; {mismatch}")


def _first_mismatch(
    gold: Sequence[LocatedTree], predicted: Sequence[LocatedTree], params: Params
) -> str:
    """Describe the first word at which the two lists differ. Return "" if there is none."""
    for number, pair in enumerate(zip(gold, predicted, strict=False), 1):
        words = [located.tree.leaves() for located in pair]
        position = first_difference(words[0], words[1], params) if words[1] else None
        if position is not None:
            first, second = (repr(w[position]) if position < len(w) else "no word" for w in words)
            return (
                f"the first mismatch is sentence {number}, word {position + 1}: "
                f"{pair[0].place} has {first} and {pair[1].place} has {second}"
            )
    return ""
