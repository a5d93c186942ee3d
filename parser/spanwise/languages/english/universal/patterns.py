"""The patterns in which the tables are written.

Each word and each phrase has a set of features, such as {"NP", "-SBJ", "nominal", "pronoun"}. A
pattern is a list of terms, all of which must hold. The term `a|b` asks for either feature, and
`!a|b` for neither. So "NP -SBJ !pronoun" matches a subject that is no pronoun.
"""

from functools import cache
from typing import Literal, NamedTuple

Features = frozenset[str]
NOTHING: Features = frozenset()  # The features of a neighbour that is not there.


class Head(NamedTuple):
    """One row of the table of heads."""

    which: Literal["first", "last"]  # Among the children that match.
    child: str
    sister: str = ""  # Some other child must match this.


class Rule(NamedTuple):
    """One row of the table of relations. An empty pattern matches anything."""

    relation: str
    child: str
    phrase: str = ""  # The child's parent.
    head: str = ""  # The sister that it depends on.
    side: Literal["", "before", "after"] = ""  # Where it stands, seen from that head.
    previous: str = ""  # The sister just before it.
    next: str = ""  # The sister just after it.
    sister: str = ""  # Any sister.


def matches(pattern: str, features: Features) -> bool:
    """Say whether some features satisfy a pattern."""
    for is_negated, wanted in terms_of(pattern):
        if wanted.isdisjoint(features) != is_negated:
            return False
    return True


@cache
def terms_of(pattern: str) -> tuple[tuple[bool, Features], ...]:
    """Read a pattern. Each term is whether it is negated, and the features that it names."""
    return tuple(
        (term[0] == "!", frozenset(term.removeprefix("!").split("|"))) for term in pattern.split()
    )


@cache
def interned(features: Features) -> Features:
    """Return one object for all equal sets, so that a cache can compare them by identity."""
    return features
