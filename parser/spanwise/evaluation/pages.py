"""Self-contained HTML: a page of trees, and an evaluation's report. Neither has a script."""

from collections import Counter
from collections.abc import Sequence
from html import escape
from itertools import groupby

from tabulate import tabulate

from spanwise.evaluation.compare import Comparison, kept_words, scored_brackets
from spanwise.evaluation.params import Params
from spanwise.evaluation.scores import Metrics, summarize, totals
from spanwise.trees.brackets import LocatedTree
from spanwise.trees.drawing import as_svg
from spanwise.trees.tree import Tree

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; margin: 2em; color: #1b1b1b; background: white }
table { border-collapse: collapse } th, td { padding: .15em .8em; border-bottom: 1px solid #ddd }
section { border-top: 1px solid #ccc; margin-top: 1.5em } small, figcaption { color: #555 }
figure { margin: 0; overflow-x: auto; min-width: 0 } .pair { display: flex; gap: 2em }
.pair figure { flex: 1 } .pair figure > svg { max-width: 100%; height: auto }
label:has(:checked) + .pair { display: block } label:has(:checked) + .pair svg { max-width: none }
.tables { display: flex; flex-wrap: wrap; gap: 0 4em; align-items: start }
"""
CLOSING = "</body>\n</html>\n"
_ZOOM = '<label><input type="checkbox"> Full size</label>'
_WORST, _LENGTH_STEP = 20, 10
_COLUMNS = ("gold", "predicted", "precision", "recall", "f1")


def opening(title: str) -> str:
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width">\n'
        f"<title>{escape(title)}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n"
    )


def section(trees: Sequence[Tree], note: str = "") -> str:
    """One sentence and its trees."""
    figures = "".join(f"<figure>{as_svg(tree)}</figure>" for tree in trees)
    return f"<section>{_sentence(trees[0], note)}{figures}</section>"


def report(
    gold: Sequence[LocatedTree],
    predicted: Sequence[LocatedTree],
    counts: list[Comparison],
    params: Params,
) -> str:
    def band(sentence: Comparison) -> int:
        return max(sentence.length - 1, 0) // _LENGTH_STEP * _LENGTH_STEP

    scores = summarize(counts, params.cutoff_length)
    by_length = {
        f"{first + 1} to {first + _LENGTH_STEP}": totals(list(group))
        for first, group in groupby(sorted(counts, key=band), band)
    }
    errors = [c.gold.total() + c.predicted.total() - 2 * c.matched.total() for c in counts]
    worst = sorted((n for n, wrong in enumerate(errors) if wrong), key=lambda n: -errors[n])[
        :_WORST
    ]
    title = f"Labeled F1 {scores['f1']:.2f} on {len(gold):,} sentences"
    parts = [
        f"{opening(title)}<h1>{title}</h1>",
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
        parts.append(f"<section>{_sentence(trees[0], note)}{_ZOOM}{pair}</section>")
    return "\n".join([*parts, CLOSING])


def _sentence(tree: Tree, note: str) -> str:
    return f"<p>{escape(' '.join(tree.leaves()))}<br><small>{escape(note)}</small></p>"


def _table(heading: str, by: str, rows: dict[str, Metrics]) -> str:
    cells = [[name, *(row[key] for key in _COLUMNS)] for name, row in rows.items()]
    table = tabulate(cells, [heading, *map(str.capitalize, _COLUMNS)], "html", floatfmt=".2f")
    return f"<div><h2>By {by}</h2>{table}</div>"


def _unmatched(trees: tuple[Tree, Tree], params: Params) -> list[set[int]]:
    """For each tree, the places in `subtrees()` of the brackets that the other lacks."""
    kept = kept_words(trees[0], params)
    brackets, found = [scored_brackets(tree, kept, params) for tree in trees], []
    for tree, own, other in zip(trees, brackets, brackets[::-1], strict=True):
        phrases = [place for place, node in enumerate(tree.subtrees()) if not node.is_tag]
        spare, wrong = Counter(other.values()), set()
        for number, bracket in own.items():
            spare[bracket] -= 1
            if spare[bracket] < 0:
                wrong.add(phrases[number])
        found.append(wrong)
    return found
