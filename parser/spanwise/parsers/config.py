"""A whole config: what a TOML file says, and what a model file remembers."""

from typing import Any, Literal

from pydantic import Field, field_validator

from spanwise.chart.backends import BATCH_MEMORY_MB
from spanwise.grammar.lexicon import LexiconOptions
from spanwise.grammar.splits import GrammarOptions
from spanwise.lexicalized.options import LexicalizedOptions
from spanwise.neural.options import (
    EncoderOptions,
    HybridOptions,
    RecursiveOptions,
    SpanOptions,
    TrainingOptions,
)
from spanwise.settings import Settings
from spanwise.text.convention import TextOptions
from spanwise.trees.clean import Cleaning


class DataOptions(Settings):
    """The [data] table."""

    train: list[str] = []
    dev: list[str] = []
    encoding: str | None = None
    skip_broken: bool = False
    drop_full_stops: float = Field(default=0.0, ge=0, le=1)

    @field_validator("train", "dev", mode="before")
    @classmethod
    def _one_or_many(cls, paths: Any) -> Any:
        return [paths] if isinstance(paths, str) else paths


class ModelOptions(Settings):
    """The [model] table."""

    kind: Literal["pcfg", "recursive", "span", "hybrid", "lexicalized", "chunker"] = "pcfg"

    @property
    def is_neural(self) -> bool:
        return self.kind not in ("pcfg", "lexicalized")


class DecodingOptions(Settings):
    """The [decoding] table."""

    max_length: int = Field(default=400, ge=1, le=1000)
    batch_memory_mb: int = Field(default=BATCH_MEMORY_MB, ge=1)
    beam: float = Field(default=9.0, gt=0, allow_inf_nan=False)
    bracket_cost: float = Field(default=0.4, ge=0, lt=1)


class Config(Settings):
    seed: int = Field(default=0, ge=0)
    data: DataOptions = Field(default_factory=DataOptions)
    cleaning: Cleaning = Field(default_factory=Cleaning)
    text: TextOptions = Field(default_factory=TextOptions)
    grammar: GrammarOptions = Field(default_factory=GrammarOptions)
    lexicon: LexiconOptions = Field(default_factory=LexiconOptions)
    model: ModelOptions = Field(default_factory=ModelOptions)
    lexicalized: LexicalizedOptions = Field(default_factory=LexicalizedOptions)
    encoder: EncoderOptions = Field(default_factory=EncoderOptions)
    recursive: RecursiveOptions = Field(default_factory=RecursiveOptions)
    span: SpanOptions = Field(default_factory=SpanOptions)
    hybrid: HybridOptions = Field(default_factory=HybridOptions)
    training: TrainingOptions = Field(default_factory=TrainingOptions)
    decoding: DecodingOptions = Field(default_factory=DecodingOptions)
