"""What can be asked of a parser. Python, the commands and the server all take `Query`'s options.

A command's parent process reads this file, so NumPy and pydantic are imported only when needed.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, Literal, NamedTuple, TypedDict, get_args

if TYPE_CHECKING:
    from numpy.random import Generator

    from spanwise.support.settings import Settings

MAX_TREES = 100_000
# The options that any model with a full chart can answer.
CHART_OPTIONS = frozenset({"decode", "k_best", "samples", "probabilities", "marginals", "exact"})

Decoding = Literal["viterbi", "brackets"]


class Option(NamedTuple):
    """How a field of `Query` is offered to users."""

    help: str
    least: int | None = None
    most: int | None = None
    json: bool = False  # Whether the command needs --format json to print its answer.


@dataclass(frozen=True)
class Query:
    """What to compute for each sentence. Users may set the fields that have an `Option`."""

    exact: Annotated[bool, Option("Search the whole chart, with no pruning.")] = False
    decode: Annotated[
        Decoding, Option("The likeliest tree, or by MBR the most expected correct brackets.")
    ] = "viterbi"
    k_best: Annotated[int | None, Option("Give this many best trees.", 1, MAX_TREES)] = None
    samples: Annotated[int | None, Option("Draw this many trees at random.", 1, MAX_TREES)] = None
    seed: Annotated[int | None, Option("For the samples, in place of the model's seed.", 0)] = None
    probabilities: Annotated[bool, Option("Add the sentence's probability.", json=True)] = False
    marginals: Annotated[bool, Option("Add span and tag marginals.", json=True)] = False
    beam_width: Annotated[int | None, Option("In place of a greedy model's own.", 1, 256)] = None
    trace: Annotated[bool, Option("Give a recursive model's merges, in order.")] = False
    vectors: Annotated[bool, Option("Add a recursive model's phrase vectors.", json=True)] = False
    function_tags: Annotated[bool, Option("Add roles to labels, as in NP-SBJ.")] = False
    surprisal: Annotated[bool, Option("Give each word's surprisal under a PCFG.")] = False

    packs_trees: bool = False  # Whether a best tree may stay in its arrays, only to be printed.
    keeps_rivals: bool = False  # Whether a trace with no beam should give `ContestedMerge`s.

    @staticmethod
    def checked(options: Mapping[str, Any]) -> "Query":
        """Make a query from a user's options, or raise an error that names the first bad one."""
        return Query(**vars(_validator().checked(options)))

    @property
    def options(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        values = vars(self)
        return {name: values[name] for name in OPTIONS if values[name] != getattr(Query, name)}

    @property
    def trees_per_sentence(self) -> int:
        """How many trees a result holds at most."""
        return 1 + (self.k_best or 0) + (self.samples or 0)

    def generator(self, model_seed: int, sentence_number: int) -> "Generator":
        """Return one sentence's own random numbers, so that batches and threads change nothing."""
        from numpy.random import default_rng

        return default_rng([model_seed if self.seed is None else self.seed, sentence_number])

    @property
    def needs_outside(self) -> bool:
        """Whether answering takes an outside pass."""
        return self.marginals or self.decode == "brackets"

    @property
    def charts_needed(self) -> int:
        """How many charts are in memory at once: the inside chart, and perhaps the outside one."""
        return 2 if self.needs_outside else 1

    @property
    def needs_full_chart(self) -> bool:
        """Whether the query asks for more than the best tree."""
        return bool(self.needs_outside or self.probabilities or self.k_best or self.samples)

    @property
    def may_prune(self) -> bool:
        """Whether the search may prune. The best tree must agree with any full chart."""
        return not (self.exact or self.needs_full_chart or self.surprisal)


class QueryOptions(TypedDict, total=False):
    """The options' names for type checkers, which cannot take `**options` from a dataclass."""

    exact: bool
    decode: Decoding
    k_best: int | None
    samples: int | None
    seed: int | None
    probabilities: bool
    marginals: bool
    beam_width: int | None
    trace: bool
    vectors: bool
    function_tags: bool
    surprisal: bool


# The type and the `Option` of each field that users may set.
OPTIONS: dict[str, tuple[Any, Option]] = {
    field.name: get_args(field.type) for field in fields(Query) if get_args(field.type)
}


def pydantic_fields(limits: Mapping[str, int]) -> dict[str, Any]:
    """Describe the options for `pydantic.create_model`. `limits` lowers the `most` of some."""
    from pydantic import Field

    described = {}
    for name, (kind, option) in OPTIONS.items():
        most, default = limits.get(name, option.most), getattr(Query, name)
        described[name] = kind, Field(default, ge=option.least, le=most, description=option.help)
    return described


@cache
def _validator() -> "type[Settings]":
    from pydantic import create_model

    from spanwise.support.settings import Settings

    return create_model("Query", __base__=Settings, **pydantic_fields({}))
