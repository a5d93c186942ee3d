"""The report of an evaluation, as a self-contained HTML page with no scripts."""

from collections import Counter
from collections.abc import Sequence
from itertools import groupby

from tabulate import tabulate

from spanwise.evaluation.compare import Comparison, kept_words, scored_brackets
from spanwise.evaluation.scores import Metrics, summarize, totals
from spanwise.languages.language import Params
from spanwise.treebanks.brackets import LocatedTree
from spanwise.trees.drawing.formats import as_svg
from spanwise.trees.drawing.html_page import PAGE_CLOSING, caption, page_opening
from spanwise.trees.tree import Tree

_ZOOM = '<label><input type="checkbox"> Full size</label>'
_WORST_SHOWN = 20  # Sentences.
_LENGTH_STEP = 10  # The words in each band of the table by length.
_COLUMNS = ("gold", "predicted", "precision", "recall", "f1")


def report_page(
    gold: Sequence[LocatedTree],
    predicted: Sequence[LocatedTree],
    counts: list[Comparison],
    params: Params,
) -> str:
    """Write a page with scores by length and by label, and the trees with the most errors."""

    def band(sentence: Comparison) -> int:
        return max(sentence.length - 1, 0) // _LENGTH_STEP * _LENGTH_STEP

    scores = summarize(counts, params.cutoff_length)
    by_length = {
        f"{first + 1} to {first + _LENGTH_STEP}": totals(list(group))
        for first, group in groupby(sorted(counts, key=band), band)
    }
    errors = [c.gold.total() + c.predicted.total() - 2 * c.matched.total() for c in counts]
    with_errors = [number for number, count in enumerate(errors) if count]
    worst = sorted(with_errors, key=lambda number: -errors[number])[:_WORST_SHOWN]
    title = f"Labeled F1 {scores['f1']:.2f} on {len(gold):,} sentences"
    parts = [
        f"{page_opening(title)}<h1>{title}</h1>",
        f"<p>Precision {scores['precision']:.2f}, recall {scores['recall']:.2f}.</p>",
        f'<div class="tables">{_table("Words", "length", by_length)}',
        f"{_table('Label', 'label', scores['by_label'])}</div>",
        "<h2>The sentences with the most errors</h2>",
        "<p>A red, starred label is a bracket that the other tree lacks.</p>" if worst else "None.",
    ]
    for number in worst:
        trees = gold[number].tree, predicted[number].tree
        note = f"{gold[number].place}: {errors[number]} bracket(s) wrong or missed"
        figures = "".join(
            f"<figure><figcaption>{name}</figcaption>{as_svg(tree, wrong)}</figure>"
            for name, tree, wrong in zip(
                ("Gold", "Predicted"), trees, _unmatched(trees, params), strict=True
            )
        )
        pair = f'<div class="pair">{figures}</div>'
        parts.append(f"<section>{caption(trees[0], note)}{_ZOOM}{pair}</section>")
    return "\n".join([*parts, PAGE_CLOSING])


def _table(heading: str, by: str, rows: dict[str, Metrics]) -> str:
    cells = [[name, *(row[key] for key in _COLUMNS)] for name, row in rows.items()]
    table = tabulate(cells, [heading, *map(str.capitalize, _COLUMNS)], "html", floatfmt=".2f")
    return f"<div><h2>By {by}</h2>{table}</div>"


def _unmatched(trees: tuple[Tree, Tree], params: Params) -> list[set[int]]:
    """For each tree, find the positions in `subtrees()` of the brackets that the other lacks."""
    kept = kept_words(trees[0], params)
    brackets = [scored_brackets(tree, kept, params) for tree in trees]
    found = []
    for tree, its_brackets, other in zip(trees, brackets, reversed(brackets), strict=True):
        phrases = [position for position, node in enumerate(tree.subtrees()) if not node.is_tag]
        unused = Counter(other.values())
        unmatched = set()
        for number, bracket in its_brackets.items():
            unused[bracket] -= 1
            if unused[bracket] < 0:
                unmatched.add(phrases[number])
        found.append(unmatched)
    return found
