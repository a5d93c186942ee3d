"""The totals of each kind of error over many sentences, with an example of each."""

from collections import Counter
from collections.abc import Sequence
from itertools import compress

from tabulate import tabulate

from spanwise.evaluation.compare import kept_words
from spanwise.evaluation.error_kinds import KINDS, KINDS_WITHOUT_LABELS, ParseError, errors_of
from spanwise.evaluation.scored_tree import Node, scored_tree
from spanwise.evaluation.scores import Metrics, percent
from spanwise.languages.language import Params
from spanwise.languages.table import constructions_of
from spanwise.treebanks.brackets import LocatedTree
from spanwise.trees.tree import escape

_GOOD_EXAMPLE_WORDS = 6


def analyse_errors(
    gold: Sequence[LocatedTree],
    predicted: Sequence[LocatedTree],
    params: Params,
    language: str | None,
) -> dict[str, Metrics]:
    """Count the errors and the wrong brackets of each kind. The trees must have the same words."""
    names = constructions_of(language, [tag for own in gold for tag in own.tree.tags()])
    titles = KINDS if names else KINDS_WITHOUT_LABELS
    errors, brackets = Counter[str](), Counter[str]()
    examples: dict[str, tuple[tuple[int, int], Metrics]] = {}
    for expected, found in zip(gold, predicted, strict=True):
        kept = kept_words(expected.tree, params)
        first = scored_tree(expected.tree, kept, params)
        if not found.tree.leaves():  # A failed parse misses every bracket, for one reason.
            missing = sum(node.bracket is not None for node in first.preorder())
            errors["other"] += bool(missing)
            brackets["other"] += missing
            continue
        trees = first, scored_tree(found.tree, kept, params)
        of_sentence = errors_of(*trees, names)
        for error in of_sentence:
            errors[error.kind] += 1
            brackets[error.kind] += len(error.nodes)
            start, end = _shown_span(error, trees)
            # The clearest example is a short phrase that has no other error.
            others = sum(start <= own.nodes[0].start < end for own in of_sentence)
            rank = others, abs(end - start - _GOOD_EXAMPLE_WORDS)
            if error.kind not in examples or rank < examples[error.kind][0]:
                words = list(compress(expected.tree.leaves(), kept))
                right, wrong = (_written(root.cover(start, end), words) for root in trees)
                example = {"place": expected.place, "gold": right, "predicted": wrong}
                examples[error.kind] = rank, example
    return {
        kind: {
            "name": title,
            "errors": errors[kind],
            "brackets": brackets[kind],
            "example": examples[kind][1] if kind in examples else None,
        }
        for kind, title in titles.items()
    }


def format_errors(kinds: dict[str, Metrics], other: dict[str, Metrics] | None = None) -> str:
    """Write the result of `analyse_errors` as a table with examples, beside any `other`."""

    def column(found: dict[str, Metrics], key: str) -> list[int]:
        counts = [found[kind][key] for kind in kinds]
        return [*counts, sum(counts)]

    wrong = column(kinds, "brackets")
    table = {
        "Kind of error": [*(own["name"] for own in kinds.values()), "All"],
        "Errors": column(kinds, "errors"),
        "Wrong brackets": wrong,
        "Share, %": [percent(count, wrong[-1]) for count in wrong],
    }
    if other:
        theirs = column(other, "brackets")
        table["The other system's"] = theirs
        table["Difference"] = [a - b for a, b in zip(wrong, theirs, strict=True)]
    parts = [tabulate(table, "keys", floatfmt=".1f")]
    for own in kinds.values():
        if example := own["example"]:
            parts.append(
                f"{own['name']}, at {example['place']}\n"
                f"  gold       {example['gold']}\n  predicted  {example['predicted']}"
            )
    return "\n\n".join(parts)


def _shown_span(error: ParseError, trees: tuple[Node, Node]) -> tuple[int, int]:
    """Find the smallest phrase around an error that both trees have."""
    start, end = min(own.start for own in error.nodes), max(own.end for own in error.nodes)
    shared = {node.span for node in trees[1].preorder()}
    node = trees[0].smallest_around(start, end)
    while node.span not in shared and node.parent:
        node = node.parent
    return node.span


def _written(nodes: list[Node], words: list[str]) -> str:
    """Write some neighbouring nodes in brackets, without their tags."""
    openings, closings = [""] * len(words), [""] * len(words)
    for node in (inner for outer in nodes for inner in outer.preorder() if inner.bracket):
        openings[node.start] += f"({node.label} "
        closings[node.end - 1] += ")"
    positions = range(nodes[0].start, nodes[-1].end)
    return " ".join(openings[n] + escape(words[n]) + closings[n] for n in positions)
