"""Finding the units of the L2 Syntactic Complexity Analyzer (Lu 2010) in a tree.

docs/measures.md gives each unit as Tregex patterns, and the tests hold this code to those. One walk
finds all the units here, since running the patterns would take longer than parsing the sentence.
"""

from functools import lru_cache
from itertools import pairwise

from spanwise.languages.defaults import DEFAULT_HEADS
from spanwise.trees.labels import base_label
from spanwise.trees.tree import Tree

_FINITE = frozenset({"MD", "VBZ", "VBP", "VBD"})
_CLAUSES = frozenset({"S", "SINV", "SQ"})
_MAIN_CLAUSES = _CLAUSES | {"SBARQ"}
_COORDINATED = frozenset({"ADJP", "ADVP", "NP", "VP"})
_MODIFIERS = frozenset({"JJ", "POS", "PP", "S", "VBG"})
_COMPLEMENTIZERS = frozenset({"that", "That", "for", "For"})


class _Phrase:
    """A phrase with its surroundings, and with what has been found below it."""

    __slots__ = (
        "above", "children", "has_clause", "has_dependent_clause", "has_modifier", "has_t_unit",
        "is_embedded", "label", "node", "over_clause", "place",
    )  # fmt: skip

    def __init__(self, node: Tree, above: "_Phrase | None", place: int) -> None:
        self.node = node
        self.above = above
        self.place = place  # Among its sisters.
        self.label: str = above.children[place] if above else ""  # The root's is never tested.
        self.children: tuple[str, ...] = _labels_below(node)
        self.is_embedded: bool = bool(above and above.is_embedded) or self.label in ("SBAR", "VP")
        self.over_clause = False  # Whether a child is a clause.
        self.has_clause = self.has_t_unit = self.has_dependent_clause = self.has_modifier = False


def units_in(tree: Tree) -> list[tuple[str, Tree]]:
    """List each unit but W and S with its node, in no set order. The tree must have a root."""
    phrases = [_Phrase(tree, None, 0)]
    for phrase in phrases:  # The list grows, with each phrase after its parent.
        for place, child in enumerate(phrase.node.children):
            if isinstance(child, Tree) and not child.is_tag:
                phrases.append(_Phrase(child, phrase, place))
    found: list[tuple[str, Tree]] = []
    for phrase in reversed(phrases):
        if above := phrase.above:
            _add_units(phrase, above, found)
            above.has_clause |= phrase.has_clause
            above.has_t_unit |= phrase.has_t_unit
            above.has_dependent_clause |= phrase.has_dependent_clause
            above.has_modifier |= phrase.has_modifier
    return found


def _add_units(phrase: _Phrase, above: _Phrase, found: list[tuple[str, Tree]]) -> None:
    """Add the units that one phrase is, once those below it are known."""
    node, label, children = phrase.node, phrase.label, phrase.children
    phrase.has_modifier = phrase.has_modifier or _has_modifier(children)
    if "CC" in children and label in _COORDINATED:
        found.append(("CP", node))
    if label == "NP":
        if phrase.has_modifier and above.label != "NP":
            found.append(("CN", node))
    elif label == "VP":
        if above.label in _CLAUSES:
            found.append(("VP", node))
    elif label in _MAIN_CLAUSES:
        _add_clause_units(phrase, above, found)
    elif label == "SBAR":
        if phrase.over_clause:
            found.append(("DC", node))
            above.has_dependent_clause = True
        if (above.label == "VP" or _precedes_verb_phrase(phrase, above)) and _is_nominal(phrase):
            found.append(("CN", node))
    elif label == "FRAG" and not above.above:
        if not phrase.has_clause:
            found.append(("C", node))
        if not phrase.has_t_unit:
            found.append(("T", node))


def _add_clause_units(phrase: _Phrase, above: _Phrase, found: list[tuple[str, Tree]]) -> None:
    node, label, children = phrase.node, phrase.label, phrase.children
    is_under_root = not above.above
    verb_phrases = _children_labeled("VP", node, children)
    if label in _CLAUSES:
        is_imperative = is_under_root and children[:1] == ("VP",) and _head(verb_phrases[0]) == "VB"
        if is_imperative or any(map(_is_finite, verb_phrases)) or _head(node) in _FINITE:
            found.append(("C", node))
            above.over_clause = above.has_clause = True
    if is_under_root or (
        not above.is_embedded and not _MAIN_CLAUSES.isdisjoint(above.children[: phrase.place])
    ):
        found.append(("T", node))
        above.has_t_unit = True
        if phrase.has_dependent_clause:
            found.append(("CT", node))
    if label == "SQ" and not verb_phrases:
        found += [
            ("VP", verb) for tag in _FINITE for verb in _children_labeled(tag, node, children)
        ]
    is_subject = label == "S" and _precedes_verb_phrase(phrase, above)
    if is_subject and any(_head(verb_phrase) in ("VBG", "TO") for verb_phrase in verb_phrases):
        found.append(("CN", node))


def _is_finite(verb_phrase: Tree) -> bool:
    """Say whether a VP is finite, or coordinates VPs of which one is."""
    children = _labels_below(verb_phrase)
    conjuncts = _children_labeled("VP", verb_phrase, children) if "CC" in children else []
    return any(_head(phrase) in _FINITE for phrase in (verb_phrase, *conjuncts))


def _is_nominal(sbar: _Phrase) -> bool:
    if not sbar.children:
        return False
    place = _head_place("SBAR", sbar.children)
    head = sbar.node.children[place]
    if sbar.children[place] == "IN" and isinstance(head, Tree):
        return (head.is_tag and head.children[0] in _COMPLEMENTIZERS) or sbar.children[0] == "S"
    return sbar.children[place] == "WHNP" or sbar.children[0] == "S"


def _precedes_verb_phrase(phrase: _Phrase, above: _Phrase) -> bool:
    return above.children[phrase.place + 1 : phrase.place + 2] == ("VP",)


@lru_cache(maxsize=1 << 14)
def _has_modifier(children: tuple[str, ...]) -> bool:
    """Say whether some sisters make a nominal above them complex. An appositive does so too."""
    last_noun_phrase = max((n for n, label in enumerate(children) if label == "NP"), default=0)
    earlier = pairwise(children[: last_noun_phrase + 1])
    has_appositive = any(label == "NP" and following != "CC" for label, following in earlier)
    return has_appositive or not _MODIFIERS.isdisjoint(children)


def _labels_below(node: Tree) -> tuple[str, ...]:
    return tuple(["" if isinstance(c, str) else base_label(c.label) for c in node.children])


def _children_labeled(label: str, node: Tree, children: tuple[str, ...]) -> list[Tree]:
    pairs = zip(children, node.children, strict=True)
    return [child for own, child in pairs if own == label and isinstance(child, Tree)]


def _head(node: Tree) -> str:
    """Return the label of a phrase's head child."""
    children = _labels_below(node)
    return children[_head_place(node.label, children)] if children else ""


_head_place = lru_cache(maxsize=1 << 14)(DEFAULT_HEADS.find)
