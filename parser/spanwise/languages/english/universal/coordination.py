"""Finding the conjuncts among a phrase's children. The first conjunct heads the others."""

from collections.abc import Sequence
from itertools import pairwise

from spanwise.languages.english.universal.patterns import Features, matches

# Two children are alike if both match one of these. The first that fits the left conjunct counts.
_FAMILIES = (
    "clause|FRAG !adjunct",
    "VP",
    "NP !adjunct",
    "verb word",
    "noun|currency|NML word|NML",
    "adjective|adjectival|participle !nominal",
    "prepositional",
    "clause",
    "number",
    "adverb|adverbial",
    "preposition word",
)
_NO_CONJUNCT = "punctuation|conjunction|PRN|EDITED|genitive"


def later_conjuncts(
    phrase: Features, children: Sequence[Features]
) -> tuple[dict[int, int], dict[int, str]]:
    """Attach each conjunct but the first, and what stands between it and the conjunct before.

    Returns:
        The child that each of those depends on, and the relation of each conjunct.
    """
    governors: dict[int, int] = {}
    relations: dict[int, str] = {}
    joiners = [
        place
        for place, child in enumerate(children)
        if "conjunction" in child and "correlative" not in child
    ]
    # A flat fallback tree, whose label is X, does not show what is coordinated.
    if not joiners or matches("CONJP|X", phrase):
        return governors, relations
    last = 0  # The latest conjunct.
    for start, joiner, end in zip([-1, *joiners], joiners, [*joiners[1:], len(children)]):  # noqa: B905
        before = _candidates(children, max(start + 1, last), joiner)
        after = _candidates(children, joiner + 1, end)
        if not before or not after:
            continue
        left, right, family = _pair(children, before, after)
        conjuncts = [*_list_before(children, before, left, family), right]
        first = governors.get(conjuncts[0], conjuncts[0])
        for previous, last in pairwise(conjuncts):
            # What follows a conjunct belongs to it, as far as the next comma or conjunction.
            owner = previous
            for place in range(previous + 1, last):
                if matches("comma|colon|conjunction", children[place]):
                    owner = last
                if "punctuation" not in children[place]:
                    governors[place] = owner
            governors[last], relations[last] = first, "conj"
    return governors, relations


def _candidates(children: Sequence[Features], start: int, end: int) -> list[int]:
    return [place for place in range(start, end) if not matches(_NO_CONJUNCT, children[place])]


def _pair(
    children: Sequence[Features], before: list[int], after: list[int]
) -> tuple[int, int, str]:
    """Choose the conjuncts on the two sides of a conjunction, and say what they have in common."""
    for left in reversed(before):
        for family in _FAMILIES:
            if matches(family, children[left]):
                for right in after:
                    if matches(family, children[right]):
                        return left, _end_of_compound(children, right), family
    phrases = [
        place for place in after if not matches("adverb|determiner word|ADVP", children[place])
    ]
    return before[-1], _end_of_compound(children, (phrases or after)[0]), ""


def _end_of_compound(children: Sequence[Features], place: int) -> int:
    """Go on to the last of a run of nouns, which is their head."""
    while (
        place + 1 < len(children)
        and matches("noun|NML word|NML", children[place])
        and matches("noun word", children[place + 1])
    ):
        place += 1
    return place


def _list_before(
    children: Sequence[Features], before: list[int], last: int, family: str
) -> list[int]:
    """List the conjuncts that commas join to the `last` one, and that one too."""
    conjuncts = [last]
    for place in reversed(before):
        is_set_off = place < conjuncts[-1] and matches("comma|colon", children[place + 1])
        if is_set_off and matches(family, children[place]):
            conjuncts.append(place)
    return conjuncts[::-1]
