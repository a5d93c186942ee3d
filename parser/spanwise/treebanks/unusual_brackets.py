"""Three formats that hold Penn-style trees, but not as one (TAG word) after another."""

import re
from collections.abc import Iterable, Iterator
from typing import Any

from spanwise.errors import SpanwiseError
from spanwise.trees.labels import TRACE_TAG
from spanwise.trees.tree import Tree, escape, fold

# The document, its part, the word's number, the word, its tag, and its share of the brackets.
CONLL_2012_ROW = re.compile(
    r"^[ \t]*+\S++[ \t]++\d++[ \t]++(\d++)[ \t]++(\S++)[ \t]++(\S++)[ \t]++"
    r"((?:\([^()\s*]++)*+)\*(\)*+)(?!\S)",
    re.MULTILINE,
)
NUMBERED_WORD = re.compile(r"(\d{1,9})=(.+)")

_BARE_WORDS = " words"  # The label of a bracket that holds only words. No real label has a blank.
_EMPTY_ELEMENT = re.compile(r"0|\*(?:[A-Z?]+\*)?(?:-\d+)?")


class UnreadableTreeError(Exception):
    """A tree has balanced brackets, but breaks a rule of its dialect."""


def conll_2012_as_brackets(lines: Iterable[str], name: str) -> Iterator[str]:
    """Turn each row of CoNLL-2012 into its piece of a tree, so that lines keep their numbers."""
    for number, line in enumerate(lines, 1):
        if not line.strip() or line.lstrip().startswith("#"):
            yield ""
            continue
        if not (row := CONLL_2012_ROW.match(line)):
            raise SpanwiseError(
                f"{name}:{number}: a row of CoNLL-2012 has a document, a part, a number, a word, "
                "a tag and brackets such as (NP*)"
            )
        position, word, tag, opening, closing = row.groups()
        if word == "[WORD]":
            raise SpanwiseError(
                f"{name}:{number}: this is a skeleton file of CoNLL-2012, which has no words; "
                "fill them in from OntoNotes with the shared task's skeleton2conll"
            )
        indent = " " if position.strip("0") else ""
        yield f"{indent}{opening}({escape(tag)} {escape(word)}){closing}"


def in_word_order(tree: Tree) -> Tree:
    """Read a tree of disco-dop, whose words are numbered. Refuse a phrase that has a gap."""

    def order(node: Tree, below: list[Any]) -> tuple[int, int, Tree]:
        """Return the position of the node's first word, the one after its last, and the node."""
        if node.is_tag:
            if not (numbered := NUMBERED_WORD.fullmatch(below[0])):
                raise UnreadableTreeError(f"the word {below[0]!r} has no number, as in 0=word")
            return int(numbered[1]), int(numbered[1]) + 1, Tree(node.label, [numbered[2]])
        below.sort(key=lambda child: child[0])
        if [start for start, _, _ in below[1:]] != [end for _, end, _ in below[:-1]]:
            raise UnreadableTreeError(
                f"this is disco-dop's discbracket format, and ({node.label} ...) has a gap, which "
                "spanwise cannot parse; split such phrases with: discodop treetransforms "
                "--inputfmt=discbracket --outputfmt=bracket --splitdisc IN OUT"
            )
        return below[0][0], below[-1][1], Tree(node.label, [child for _, _, child in below])

    return fold(tree, order)[2] if tree.children else tree


def bare_words(first: str, others: list[str]) -> Tree:
    """Read an innermost bracket as words, for `with_words_under_tags` to find their tag."""
    return Tree(_BARE_WORDS, [first, *others])


def with_words_under_tags(tree: Tree) -> Tree:
    """Turn (NN (air minum)) into two words that are each an NN, and (*) into an empty element."""

    def attach(node: Tree, children: list[Any]) -> Tree:
        if node.label == _BARE_WORDS:
            return node
        if node.label and len(children) == 1 and children[0].label == _BARE_WORDS:
            words = children[0].children
            is_number = words == ("0",) and node.label == "CD"
            if is_number or not _is_empty_element(words):
                tags = [Tree(node.label, [word]) for word in words]
                # Cleaning removes a node that has no label, and leaves its children.
                return tags[0] if len(tags) == 1 else Tree("", tags)
        return Tree(node.label, [_with_a_tag(child) for child in children])

    return _with_a_tag(fold(tree, attach))


def _with_a_tag(node: Tree) -> Tree:
    if node.label != _BARE_WORDS:
        return node
    if not _is_empty_element(node.children):
        raise UnreadableTreeError(f"the word {node.children[0]!r} has no tag")
    return Tree(TRACE_TAG, node.children)


def _is_empty_element(words: tuple[Tree | str, ...]) -> bool:
    return len(words) == 1 and _EMPTY_ELEMENT.fullmatch(str(words[0])) is not None
