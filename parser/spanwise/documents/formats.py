"""Formatting trees, results and chunks as the text that the commands print."""

import html
import json
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from spanwise.documents.word_tables import HEADER
from spanwise.languages.defaults import DEFAULT_HEADS
from spanwise.text.sentences import OK, Origin
from spanwise.trees.dependencies import as_conllu, lexicalize
from spanwise.trees.heads import HeadFinder
from spanwise.trees.tree import Tree

if TYPE_CHECKING:
    from spanwise.chunks.iob import Chunked
    from spanwise.parsing.results import Result

TREE_FORMATS = ("bracket", "pretty", "svg", "html", "latex", "heads", "conllu")
UNIVERSAL_FORMATS = ("ud", "predicates")  # `universal_output.py` writes these.
_encode_json = json.JSONEncoder(ensure_ascii=False, check_circular=False).encode
_NEW_DOCUMENT = re.compile(r"#\s*newdoc\b")
_SENTENCE_ID = re.compile(r"#\s*sent_id\s*=?(.*)")
_SHOWN_WORDS = 6  # In the table of merges, a longer phrase shows only its first and last words.


class OutputFormat(NamedTuple):
    """A value of --format, with the head rules that some formats need."""

    name: str
    heads: HeadFinder = DEFAULT_HEADS
    function_tags: bool = False  # Whether CoNLL-U, which has no phrases, should name the roles.

    @property
    def frame(self) -> tuple[str, str]:
        """The text before the first tree, and the text after the last."""
        if self.name != "html":
            return HEADER if self.name == "csv" else "", ""
        from spanwise.trees.drawing.html_page import PAGE_CLOSING, page_opening

        return page_opening("Trees"), PAGE_CLOSING

    def of_result(self, result: "Result", origin: Origin | None = None) -> str:
        """Format one sentence's result. If there are several files, say which it is from."""
        record, comments = (origin.record, origin.comments) if origin else ({}, ())
        if self.name == "json":
            return json_opening(record) + json_closing(result, comments)
        return "\n".join([*(self.heading(origin) if origin else ()), self._as_text(result)])

    def heading(self, origin: Origin) -> list[str]:
        """List the lines before a sentence: any name of its file, and CoNLL-U's own comments."""
        lines = list(origin.comments) if self.name == "conllu" else []
        has_own_name = any(map(_NEW_DOCUMENT.match, lines))
        if origin.starts_file and "file" in origin.record and not has_own_name:
            lines.insert(0, self._file_heading(origin.record["file"]))
        return lines

    def _file_heading(self, file: str) -> str:
        """Name a file in a line that this format's readers will not take for a tree."""
        name = " ".join(file.splitlines())
        match self.name:
            case "html":
                return f"<h2>{html.escape(name)}</h2>"
            case "svg":
                return f"<!-- file: {html.escape(name).replace('-', '&#45;')} -->"
            case "latex":
                return f"% file: {name.replace('^', '^ ')}"  # TeX reads ^^M as a line break.
            case "conllu":
                return f"# newdoc id = {name}"
            case _:
                return f"# file: {name}"

    def _as_text(self, result: "Result") -> str:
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
            from spanwise.trees.drawing.html_page import section

            return section(trees, note)
        return "\n".join(map(self._of_tree, trees))

    def _of_tree(self, tree: Tree) -> str:
        match self.name:
            case "heads":
                return str(lexicalize(tree, self.heads).tree)
            case "conllu":
                return as_conllu(tree, self.heads, self.function_tags)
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


def _comment_fields(comments: Sequence[str]) -> dict[str, Any]:
    """Return what JSON says of the comments before a sentence of CoNLL-U."""
    named = next(filter(None, map(_SENTENCE_ID.match, comments)), None)
    return {"sent_id": named[1].strip() if named else None, "comments": comments}


def json_opening(record: dict[str, Any]) -> str:
    """Begin a result's JSON with what is said of its document, which its sentences share."""
    return "{" + _json_members(record)


def json_closing(result: "Result", comments: Sequence[str]) -> str:
    """Finish it with the members of `result.to_dict()`, without making a dict for each node."""
    # These import NumPy, which would delay the commands that need no model.
    from spanwise.parsing.results import fields_but_for_nodes
    from spanwise.trees.packed import to_json

    fields = (_comment_fields(comments) if comments else {}) | fields_but_for_nodes(result)
    # A sentence that the command has read has offsets if it has words.
    nodes = to_json(result.tree, result.tokens, result.offsets) if result.offsets else "null"
    return f'{_json_members(fields)}"nodes": {nodes}}}'


def _json_members(record: dict[str, Any]) -> str:
    """Write members whose keys need no escapes, each with a comma after it."""
    return "".join([f'"{key}": {_encode_json(value)}, ' for key, value in record.items()])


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
