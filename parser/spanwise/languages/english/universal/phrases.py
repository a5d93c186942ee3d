"""Applying the tables to one phrase. The answer depends only on features, so it can be cached."""

from bisect import bisect
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from spanwise.languages.english.universal import features
from spanwise.languages.english.universal.coordination import later_conjuncts
from spanwise.languages.english.universal.head_table import HEADS
from spanwise.languages.english.universal.patterns import (
    NOTHING,
    Features,
    Head,
    Rule,
    interned,
    matches,
)
from spanwise.languages.english.universal.relation_table import RELATIONS

_CACHED = 1 << 16


class Analysis(NamedTuple):
    """How the children of a phrase depend on one another. Each is given by its position."""

    features: Features  # Those of the whole phrase.
    head: int
    arcs: tuple[tuple[int, int, str], ...]  # A child, the child that it depends on, and how.


@lru_cache(maxsize=_CACHED)
def analyse(label: str, *all_children: Features) -> Analysis:
    """Analyse a phrase, given its label and the features of its children."""
    places = [place for place, child in enumerate(all_children) if child is not features.JOINED]
    if not places:
        return Analysis(features.JOINED, 0, ())
    phrase, children = features.of_label(label), [all_children[place] for place in places]
    governors, relations = later_conjuncts(phrase, children)
    head = _head_of(phrase, children, governors)
    gained: set[str] = set()
    marks = []
    sisters = set(children)
    for place, child in enumerate(children):
        if place == head:
            continue
        if "punctuation" in child:
            marks.append(place)
            continue
        governor = governors.setdefault(place, head)
        if place not in relations:
            relations[place] = _relation(phrase, children, sisters, place, governor)
        if governor == head:
            gained |= _gained(relations[place], child)
    if marks:
        governors |= _heads_of_marks(children, marks, head, governors)
    arcs = tuple(
        (places[place], places[governor], relations.get(place, "punct"))
        for place, governor in governors.items()
    )
    return Analysis(_described(phrase, children[head], frozenset(gained)), places[head], arcs)


@lru_cache(maxsize=_CACHED)
def _described(phrase: Features, head: Features, gained: Features) -> Features:
    """Return a phrase's features, given those of its label, its head and its other children."""
    found = {*phrase, *(head & features.INHERITED), *gained}
    if "be" in head:
        found.add("copular")
    if "copular" in gained and matches("clause verb|copular", head):
        found.add("outer")
    if "verb" in found or "copular" in found:  # A question word stays within its own clause.
        found.discard("wh")
    return interned(frozenset(found))


def _head_of(phrase: Features, children: list[Features], attached: dict[int, int]) -> int:
    free = [
        place
        for place, child in enumerate(children)
        if place not in attached and "punctuation" not in child
    ]
    if len(free) > 1:
        for which, pattern, sister in _head_rows(phrase):
            for place in free if which == "first" else reversed(free):
                if matches(pattern, children[place]):
                    others = (children[other] for other in free if other != place)
                    if not sister or any(matches(sister, other) for other in others):
                        return place
                    break
    return free[0] if free else 0


@lru_cache(maxsize=_CACHED)
def _head_rows(phrase: Features) -> list[Head]:
    return next(rows for pattern, rows in HEADS.items() if matches(pattern, phrase))


def _relation(
    phrase: Features, children: list[Features], sisters: set[Features], place: int, head: int
) -> str:
    side = "before" if place < head else "after"
    previous = children[place - 1] if place else NOTHING
    following = children[place + 1] if place + 1 < len(children) else NOTHING
    return next(
        rule.relation
        for rule in _rules_under(children[place], phrase, side, children[head])
        if matches(rule.previous, previous)
        and matches(rule.next, following)
        and (not rule.sister or any(matches(rule.sister, sister) for sister in sisters))
    )


@lru_cache(maxsize=_CACHED)
def _rules_under(child: Features, phrase: Features, side: str, head: Features) -> list[Rule]:
    return [rule for rule in _rules_in(child, phrase, side) if matches(rule.head, head)]


@lru_cache(maxsize=_CACHED)
def _rules_in(child: Features, phrase: Features, side: str) -> list[Rule]:
    rules = _rules_for(child)
    return [rule for rule in rules if rule.side in ("", side) and matches(rule.phrase, phrase)]


@lru_cache(maxsize=_CACHED)
def _rules_for(child: Features) -> list[Rule]:
    return [rule for rule in RELATIONS if matches(rule.child, child)]


@lru_cache(maxsize=_CACHED)
def _gained(relation: str, child: Features) -> Features:
    return frozenset(
        feature
        for relations, pattern, feature in features.GAINED
        if relation in relations.split() and matches(pattern, child)
    )


def _heads_of_marks(
    children: Sequence[Features], marks: list[int], head: int, governors: dict[int, int]
) -> dict[int, int]:
    """Attach a phrase's punctuation.

    A pair of quotes or brackets belongs to the head of what it encloses. Any other mark belongs to
    what it sets off, which is its neighbour on the side away from the head.
    """

    def highest(place: int, start: int, end: int) -> int:
        while start <= governors.get(place, -1) < end:
            place = governors[place]
        return place

    heads = {}
    unclosed = []
    others = [place for place, child in enumerate(children) if "punctuation" not in child]
    for mark in marks:
        passed = bisect(others, mark)
        left = others[passed - 1] if passed else -1
        if passed in (0, len(others)):
            heads[mark] = head
        else:
            lower = highest(left, 0, mark)
            is_left_a_dependent = governors.get(lower, -1) > mark
            heads[mark] = (
                lower if is_left_a_dependent else highest(others[passed], mark, len(children))
            )
        if "opening" in children[mark]:
            unclosed.append(mark)
        elif "closing" in children[mark] and unclosed and left > (opening := unclosed.pop()):
            heads[opening] = heads[mark] = highest(left, opening, mark)
    return heads
