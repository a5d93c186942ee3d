"""The JSON that the public routes give. These classes only describe it, for OpenAPI."""

from typing import Any

from pydantic import BaseModel, Field, create_model

from spanwise.measures.rows import COLUMNS, UNITS


class Error(BaseModel):
    """Why a request was refused."""

    detail: str


class OfferedModel(BaseModel):
    """A model that a request may name."""

    name: str
    kind: str
    options: list[str] = Field(description="Those of /parse that it can answer.")


class Node(BaseModel):
    """A phrase, which has `children`, or a tag, which has a `word`. Spans are half-open."""

    label: str
    start: int
    end: int
    char_start: int
    char_end: int
    children: list["Node"] = []
    word: str = ""


class ScoredTree(BaseModel):
    """A tree in brackets, with its score."""

    tree: str
    score: float


class Sentence(BaseModel):
    """One line of `spanwise parse --format json`. Scores are natural logs, and -inf is null."""

    tokens: list[str]
    tree: str
    score: float | None
    status: str = Field(description='"ok", or the reason why `tree` is a fallback.')
    text: str
    offsets: list[list[int]] = Field(description="The code points of each token.")
    nodes: Node | None
    k_best: list[ScoredTree] = []
    samples: list[ScoredTree] = []
    log_probability: float | None = None
    posterior: float | None = None
    span_marginals: list[dict[str, Any]] = []
    tag_marginals: list[dict[str, float]] = []
    surprisal: list[float | None] = []
    merges: list[dict[str, Any]] = []
    vectors: list[dict[str, Any]] = []


class MatchedNode(BaseModel):
    """A node of a tree. It has `text` and characters unless the request gave `trees`."""

    start: int
    end: int
    label: str
    words: str
    tree: str
    text: str = ""
    char_start: int = 0
    char_end: int = 0


class Match(MatchedNode):
    """One line of `spanwise search --format json`, without its file and line."""

    sentence: int = Field(description="Counted from 1.")
    context: str
    named: dict[str, MatchedNode]


_COLUMN_TYPES: dict[str, Any] = {
    column: (int if column in (*UNITS, "flat") else float | None, ...) for column in COLUMNS
}
Measures = create_model(
    "Measures", __doc__="A row of `spanwise measure`, with a key for each pattern.", **_COLUMN_TYPES
)
