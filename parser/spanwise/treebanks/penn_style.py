"""Rebracketing English trees as the Penn Treebank's guidelines do (Bies et al. 1995).

Treebanks "in Penn style" differ in a few constructions, and a parser that learns from several of
them follows each only some of the time. Every rule here changes only the cases that are clear. The
rules run before traces are removed, since a trace is what tells a relative clause from a
complement.
"""

import re
from typing import Any

from spanwise.trees.labels import TRACE_TAG, base_label
from spanwise.trees.tree import Tree, fold

_COMPLEMENTS = frozenset({"PP", "S", "SBAR"})
# Penn itself nests a comparison or an adjunct: (ADJP (ADJP older) (PP than me)).
_NESTED_AFTER = frozenset({"than", "as", "when", "while", "because"})
_COMPLEMENTIZERS = frozenset({"that", "whether", "if", "for"})
_COMMON_NOUNS = frozenset({"NN", "NNS"})
_JOINING = frozenset({"CC", "CONJP", ","})
_OPENING_BRACKETS = frozenset({"-LRB-", "-LSB-", "-LCB-"})
_CLOSING_BRACKETS = frozenset({"-RRB-", "-RSB-", "-RCB-"})
# These labels already say what their brackets are for.
_BRACKETED_LABELS = frozenset({"PRN", "LST", "CIT"})

_MID_SENTENCE_MARK = re.compile("[;:]|[-\u2013\u2014]+|\\.\\.+|\u2026")
_FINAL_MARK = re.compile("[.?!]+")
_MISTYPED_TAGS = {"D": "DT"}


def in_penn_style(tree: Tree) -> Tree:
    """Return a tree with Penn's complements, parentheticals and punctuation tags."""

    def restyle(node: Tree, children: list[Any]) -> Tree:
        if node.is_tag:
            return Tree(_penn_tag(node.label, children[0]), children)
        label = base_label(node.label)
        if label not in _BRACKETED_LABELS:
            children = _with_parentheticals(children)
        if _nests_a_complement(label, children):
            children = [*children[0].children, *children[1:]]
        return Tree(node.label, children)

    return fold(tree, restyle)


def _penn_tag(tag: str, word: str) -> str:
    """Tag punctuation by what it is, wherever in the sentence it stands."""
    if tag in (",", ".") and _MID_SENTENCE_MARK.fullmatch(word):
        return ":"
    if tag == "," and _FINAL_MARK.fullmatch(word):
        return "."
    return _MISTYPED_TAGS.get(tag, tag)


def _nests_a_complement(label: str, children: list[Tree]) -> bool:
    """Say whether a head has a phrase of its own, which leaves out its complement."""
    if len(children) < 2 or children[0].is_tag or children[0].label != label:
        return False
    head, *rest = children
    # This much is quick to see, and rules out most phrases.
    if label not in ("ADJP", "ADVP") and not any(child.label.startswith("S") for child in rest):
        return False
    head_labels = [base_label(child.label) for child in head.children if isinstance(child, Tree)]
    # What follows a coordination, or a head that has its complement, belongs to the whole of it.
    if not _JOINING.isdisjoint(head_labels) or not _COMPLEMENTS.isdisjoint(head_labels):
        return False
    spoken = [child for child in rest if _words(child)]
    if not (spoken and _words(head)):
        return False
    if label in ("ADJP", "ADVP"):
        allowed = _COMPLEMENTS if label == "ADJP" else {"PP"}
        return all(
            base_label(child.label) in allowed and _words(child)[0].lower() not in _NESTED_AFTER
            for child in spoken
        )
    is_noun = label == "NP" and head_labels[-1] in _COMMON_NOUNS
    return is_noun and len(spoken) == 1 and _is_complement_clause(spoken[0])


def _is_complement_clause(clause: Tree) -> bool:
    """Say whether a clause is like those of "a chance to win" and "the fact that it rained"."""
    parts = [child for child in clause.children if isinstance(child, Tree)]
    label = re.sub(r"[-=]\d+", "", clause.label)  # A function tag would mark an adjunct.
    if not parts or label not in ("S", "SBAR"):
        return False
    if label == "S":
        spoken_tags = [tag for tag in clause.tags() if tag != TRACE_TAG]
        return spoken_tags[0] == "TO"
    first = parts[0]
    if first.label == TRACE_TAG:  # A silent "that". A relative clause has it under a WH phrase.
        return first.children[0] in ("0", "*0*")
    return first.label == "IN" and str(first.children[0]).lower() in _COMPLEMENTIZERS


def _with_parentheticals(children: list[Tree]) -> list[Tree]:
    """Put each pair of brackets that follows some word, with the phrases inside it, under PRN."""
    grouped: list[Tree] = []
    unclosed: list[int] = []  # The places in `grouped` of the brackets that are still open.
    for child in children:
        grouped.append(child)
        if child.label in _OPENING_BRACKETS:
            unclosed.append(len(grouped) - 1)
        elif child.label in _CLOSING_BRACKETS and unclosed:
            first = unclosed.pop()
            inside = grouped[first + 1 : -1]
            follows_a_word = any(map(_has_letters, grouped[:first]))
            if follows_a_word and any(not node.is_tag and _words(node) for node in inside):
                if len(inside) == 1 and base_label(inside[0].label) == "PRN":
                    inside = [node for node in inside[0].children if isinstance(node, Tree)]
                grouped[first:] = [Tree("PRN", [grouped[first], *inside, child])]
    return grouped


def _words(tree: Tree) -> list[str]:
    """List the words that are not traces."""
    tagged = zip(tree.tags(), tree.leaves(), strict=True)
    return [word for tag, word in tagged if tag != TRACE_TAG]


def _has_letters(tree: Tree) -> bool:
    is_bracket = tree.label in _OPENING_BRACKETS or tree.label in _CLOSING_BRACKETS
    return not is_bracket and any(map(str.isalnum, "".join(_words(tree))))
