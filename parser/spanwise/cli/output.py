"""Formatting trees, results and chunks as the text that the commands print."""

import json
import math
from collections.abc import Sequence
from itertools import count
from typing import TYPE_CHECKING, Any, NamedTuple

from spanwise.text.sentences import OK
from spanwise.trees.dependencies import as_conllu
from spanwise.trees.heads import HeadFinder
from spanwise.trees.tree import Tree, fold

if TYPE_CHECKING:
    from spanwise.chunks.iob import Chunked
    from spanwise.parsing.results import Result

TREE_FORMATS = ("bracket", "pretty", "svg", "html", "latex", "heads", "conllu")
_SHOWN_WORDS = 6  # In the table of merges, a longer phrase shows only its first and last words.


class OutputFormat(NamedTuple):
    """A value of --format, with the head rules that some formats need."""

    name: str
    head_rules: dict[str, list[str]]

    @property
    def frame(self) -> tuple[str, str]:
        """The text before the first tree, and the text after the last."""
        if self.name != "html":
            return "", ""
        from spanwise.evaluation.pages import PAGE_CLOSING, page_opening

        return page_opening("Trees"), PAGE_CLOSING

    def of_result(self, result: "Result") -> str:
        """Format one sentence's result."""
        if self.name == "json":
            return _as_json(result)
        if not result.tokens:
            return ""
        scored_trees = result.samples if result.k_best is None else result.k_best
        trees = [scored.tree for scored in scored_trees] if scored_trees else [result.tree]
        text = self.of_trees(trees, "" if result.status == OK else result.status)
        if result.merges:
            text = f"{_merge_table(result)}\n{text}"
        # Where a sentence can take several lines, a blank line ends it.
        has_several_lines = scored_trees is not None or result.merges is not None
        if has_several_lines and not text.endswith("\n"):
            text += "\n"
        return text

    def of_trees(self, trees: Sequence[Tree], note: str = "") -> str:
        """Format the trees of one sentence. Only HTML shows the `note`."""
        if self.name == "html":
            from spanwise.evaluation.pages import section

            return section(trees, note)
        return "\n".join(map(self._of_tree, trees))

    def _of_tree(self, tree: Tree) -> str:
        match self.name:
            case "heads":
                return str(tree.with_heads(self.head_rules))
            case "conllu":
                return as_conllu(tree, HeadFinder(self.head_rules))
            case "svg":
                return tree.svg()
            case "pretty":
                return f"{tree.pretty()}\n"
            case "latex":
                return f"{tree.latex()}\n"
            case _:
                return str(tree)


def format_chunks(found: "Chunked", name: str) -> str:
    """Format one sentence's chunks as "json", "columns" or "bracket"."""
    if name == "json":
        chunks = [
            {"label": label, "start": start, "end": end} for label, start, end in found.chunks
        ]
        record = found._asdict() | {"chunks": chunks, "iob": found.iob}
        return json.dumps(record, ensure_ascii=False)
    if name == "columns":
        rows = zip(found.tokens, found.tags, found.iob, strict=True)
        return "".join(f"{token} {tag} {iob_tag}\n" for token, tag, iob_tag in rows)
    words = [token.replace("[", "-LSB-").replace("]", "-RSB-") for token in found.tokens]
    for label, start, end in found.chunks:
        words[start] = f"[{label} {words[start]}"
        words[end - 1] += "]"
    return " ".join(words)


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
    # The nodes are written by hand, since a tree can be deeper than `json` can recurse.
    unclosed = json.dumps(record, ensure_ascii=False).removesuffix("}")
    return f'{unclosed}, "nodes": {_nodes_as_json(result)}}}'


class _JsonNode(NamedTuple):
    text: str
    start: int
    end: int


def _nodes_as_json(result: "Result") -> str:
    if not result.tokens:
        return "null"
    offsets = result.offsets or []
    positions = count()

    def write_word(word: str) -> _JsonNode:
        position = next(positions)
        return _JsonNode(json.dumps(word, ensure_ascii=False), position, position + 1)

    def write_node(node: Tree, children: list[_JsonNode]) -> _JsonNode:
        start, end = children[0].start, children[-1].end
        inner = ", ".join(child.text for child in children)
        content = f'"word": {inner}' if node.is_tag else f'"children": [{inner}]'
        text = (
            f'{{"label": {json.dumps(node.label, ensure_ascii=False)}, "start": {start}, '
            f'"end": {end}, "char_start": {offsets[start][0]}, "char_end": {offsets[end - 1][1]}, '
            f"{content}}}"
        )
        return _JsonNode(text, start, end)

    return fold(result.tree, write_node, write_word).text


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
