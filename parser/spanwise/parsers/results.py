"""What can be asked of a parser, and what comes back."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypedDict

from pydantic import Field

from spanwise.settings import Settings
from spanwise.trees.tree import Tree

OK, EMPTY, NO_PARSE, OUT_OF_MEMORY = "ok", "empty", "no parse", "out of memory"
MOST_TREES = 100_000


class QueryOptions(TypedDict, total=False):
    """The keyword arguments of `Parser.parse`."""

    exact: bool
    decode: Literal["viterbi", "brackets"]
    k_best: int | None
    samples: int | None
    seed: int | None
    probabilities: bool
    marginals: bool


class Query(Settings):
    """The same, checked."""

    exact: bool = False
    decode: Literal["viterbi", "brackets"] = "viterbi"
    k_best: int | None = Field(default=None, ge=1, le=MOST_TREES)
    samples: int | None = Field(default=None, ge=1, le=MOST_TREES)
    seed: int | None = Field(default=None, ge=0)
    probabilities: bool = False
    marginals: bool = False

    @property
    def needs_outside(self) -> bool:
        return self.marginals or self.decode == "brackets"

    @property
    def may_prune(self) -> bool:
        """The other queries read the whole chart, and the tree must agree with them."""
        return not (
            self.exact or self.needs_outside or self.probabilities or self.k_best or self.samples
        )


class Scored(NamedTuple):
    tree: Tree
    score: float


@dataclass(slots=True)
class Result:
    """A sentence's parse. Unless `status` is "ok", it says why `tree` is a flat fallback.

    The later fields are None unless they were asked for.
    """

    tokens: list[str]
    tree: Tree
    score: float
    status: str = OK
    k_best: list[Scored] | None = None
    samples: list[Scored] | None = None
    log_probability: float | None = None
    posterior: float | None = None
    span_marginals: dict[tuple[str, int, int], float] | None = None
    tag_marginals: list[dict[str, float]] | None = None
