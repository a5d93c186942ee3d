"""Trees and results as the text that commands print."""

import json
import math
from collections.abc import Sequence
from itertools import count
from typing import TYPE_CHECKING, Any, NamedTuple

from spanwise.trees.dependencies import as_conllu, lexicalize
from spanwise.trees.heads import HeadFinder
from spanwise.trees.tree import Tree, fold

if TYPE_CHECKING:
    from spanwise.parsing.results import Result

TREE_STYLES = ("bracket", "pretty", "svg", "html", "latex", "heads", "conllu")
_SHOWN_WORDS = 6


class OutputFormat(NamedTuple):
    """A value of --format."""

    name: str
    head_rules: dict[str, list[str]]

    @property
    def frame(self) -> tuple[str, str]:
        """What comes before the first tree, and after the last."""
        if self.name != "html":
            return "", ""
        from spanwise.evaluation.pages import CLOSING, opening

        return opening("Trees"), CLOSING

    def of_result(self, result: "Result") -> str:
        if self.name == "json":
            return _as_json(result)
        if not result.tokens:
            return ""
        listed = result.samples if result.k_best is None else result.k_best
        trees = [item.tree for item in listed or ()] or [result.tree]
        text = self.of_trees(trees, "" if result.status == "ok" else result.status)
        if result.merges:
            text = f"{_merge_table(result)}\n{text}"
        is_several = listed is not None or result.merges is not None
        return text + "\n" * (is_several and not text.endswith("\n"))

    def of_trees(self, trees: Sequence[Tree], note: str = "") -> str:
        """Those of one sentence."""
        if self.name == "html":
            from spanwise.evaluation.pages import section

            return section(trees, note)
        return "\n".join(map(self._of_tree, trees))

    def _of_tree(self, tree: Tree) -> str:
        if self.name in ("heads", "conllu"):
            heads = HeadFinder(self.head_rules)
            return (
                as_conllu(tree, heads) if self.name == "conllu" else str(lexicalize(tree, heads)[0])
            )
        if self.name == "svg":
            return tree.svg()
        if self.name == "bracket":
            return str(tree)
        return f"{tree.pretty() if self.name == 'pretty' else tree.latex()}\n"


def _as_json(result: "Result") -> str:
    def finite(score: float) -> float | None:
        return score if score > -math.inf else None  # JSON has no infinity.

    record: dict[str, Any] = {
        "tokens": result.tokens,
        "tree": str(result.tree) if result.tokens else "",
        "score": finite(result.score),
        "status": result.status,
    }
    for key, listed in (("k_best", result.k_best), ("samples", result.samples)):
        if listed is not None:
            record[key] = [{"tree": str(tree), "score": score} for tree, score in listed]
    if result.log_probability is not None:
        record |= {"log_probability": finite(result.log_probability), "posterior": result.posterior}
    if result.span_marginals is not None:
        record["span_marginals"] = [
            {"label": label, "start": start, "end": end, "probability": probability}
            for (label, start, end), probability in result.span_marginals.items()
        ]
        record["tag_marginals"] = result.tag_marginals
    if result.merges is not None:
        record["merges"] = [merge._asdict() for merge in result.merges]
    if result.vectors is not None:
        record["vectors"] = [
            {"label": label, "start": start, "end": end, "vector": vector.tolist()}
            for (label, start, end), vector in result.vectors.items()
        ]
    record |= {"text": result.text, "offsets": result.offsets}
    # `json` would recurse, and a tree can be deeper than Python allows.
    return f'{json.dumps(record, ensure_ascii=False)[:-1]}, "nodes": {_nodes(result)}}}'


def _nodes(result: "Result") -> str:
    offsets, places = result.offsets or [], count()

    def word(text: str) -> tuple[str, int, int]:
        return json.dumps(text, ensure_ascii=False), (place := next(places)), place + 1

    def node(tree: Tree, below: list[tuple[str, int, int]]) -> tuple[str, int, int]:
        start, end, inner = below[0][1], below[-1][2], ", ".join(text for text, _, _ in below)
        return (
            f'{{"label": {json.dumps(tree.label, ensure_ascii=False)}, "start": {start}, '
            f'"end": {end}, "char_start": {offsets[start][0]}, "char_end": {offsets[end - 1][1]}, '
            + (f'"word": {inner}}}' if tree.is_tag else f'"children": [{inner}]}}'),
            start,
            end,
        )

    return fold(result.tree, node, word)[0] if result.tokens else "null"


def _merge_table(result: "Result") -> str:
    from tabulate import tabulate

    rows = []
    for step, (label, start, end, children, neural, log_p) in enumerate(result.merges or (), 1):
        words = result.tokens[start:end]
        if len(words) > _SHOWN_WORDS:
            words[_SHOWN_WORDS // 2 : -_SHOWN_WORDS // 2] = ["..."]
        rule = f"{label} -> {' '.join(children)}" if children else label
        rows.append([step, f"{start}-{end}", rule, neural, log_p, " ".join(words)])
    headers = ["step", "span", "node", "neural", "log P", "words"]
    return tabulate(rows, headers, floatfmt=".2f", disable_numparse=[1, 2, 5])
