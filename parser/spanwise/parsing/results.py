"""What can be asked of a parser, and what comes back."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypedDict

import numpy as np
from pydantic import Field

from spanwise.support.arrays import Array
from spanwise.support.settings import Settings
from spanwise.text.sentences import Tokenized
from spanwise.trees.tree import Scored, Tree, with_words

OK, EMPTY, NO_PARSE, OUT_OF_MEMORY = "ok", "empty", "no parse", "out of memory"
MOST_TREES = 100_000
CHART_OPTIONS = frozenset({"decode", "k_best", "samples", "probabilities", "marginals", "exact"})


class QueryOptions(TypedDict, total=False):
    """The keyword arguments of `Parser.parse`."""

    exact: bool
    decode: Literal["viterbi", "brackets"]
    k_best: int | None
    samples: int | None
    seed: int | None
    probabilities: bool
    marginals: bool
    beam_width: int | None
    trace: bool
    vectors: bool


class Query(Settings):
    """The same, checked."""

    exact: bool = False
    decode: Literal["viterbi", "brackets"] = "viterbi"
    k_best: int | None = Field(default=None, ge=1, le=MOST_TREES)
    samples: int | None = Field(default=None, ge=1, le=MOST_TREES)
    seed: int | None = Field(default=None, ge=0)
    probabilities: bool = False
    marginals: bool = False
    beam_width: int | None = Field(default=None, ge=1, le=256)
    trace: bool = False
    vectors: bool = False

    def generator(self, seed: int, sentence: int) -> np.random.Generator:
        """A stream for each sentence, so that batches and threads change nothing."""
        return np.random.default_rng([seed if self.seed is None else self.seed, sentence])

    @property
    def needs_outside(self) -> bool:
        return self.marginals or self.decode == "brackets"

    @property
    def may_prune(self) -> bool:
        """The other queries read the whole chart, and the tree must agree with them."""
        return not (
            self.exact or self.needs_outside or self.probabilities or self.k_best or self.samples
        )


class Merge(NamedTuple):
    """One node of a recursive model's tree. A tag has no `children`; "@NP" is part of an NP."""

    label: str
    start: int
    end: int
    children: tuple[str, ...]
    neural: float
    log_p: float


class Phrase(NamedTuple):
    """Tokens `start` to `end`. The characters are None if the sentence came as tokens."""

    label: str
    text: str
    start: int
    end: int
    char_start: int | None
    char_end: int | None


@dataclass(slots=True)
class Result:
    """A sentence's parse. Unless `status` is "ok", it says why `tree` is a fallback.

    The later fields are None unless they were asked for; `text` and `offsets`, unless the
    sentence came as text.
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
    merges: list[Merge] | None = None
    vectors: dict[tuple[str, int, int], Array] | None = None
    text: str | None = None
    offsets: list[tuple[int, int]] | None = None

    def phrases(self, *labels: str) -> list[Phrase]:
        """Those under the root with any of `labels`, or all of them; parents first."""
        found = []
        for label, start, end in self.tree.spans()[1:]:
            if label in labels or not labels:
                text, first, last = " ".join(self.tokens[start:end]), None, None
                if self.text and self.offsets:
                    first, last = self.offsets[start][0], self.offsets[end - 1][1]
                    text = self.text[first - self.offsets[0][0] : last - self.offsets[0][0]]
                found.append(Phrase(label, text, start, end, first, last))
        return found

    def _repr_svg_(self) -> str:
        return self.tree.svg()

    def _show_as(self, source: Tokenized) -> None:
        """Put the words as typed in place of the forms that the model saw."""
        self.text, self.offsets = source.text, source.offsets
        if self.tokens != source.tokens:
            self.tokens, self.tree = source.tokens, with_words(self.tree, source.tokens)
            for trees in filter(None, (self.k_best, self.samples)):
                trees[:] = [Scored(with_words(t, source.tokens), score) for t, score in trees]
