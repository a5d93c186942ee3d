"""The config tables of the neural kinds."""

from typing import Literal

from pydantic import Field

from spanwise.settings import Settings


class EncoderOptions(Settings):
    """The [encoder] table."""

    embedding_size: int = Field(default=128, ge=2, le=4096, multiple_of=2)
    spelling: bool = True
    min_count: int = Field(default=2, ge=1)
    vectors: str | None = None
    vector_words: int = Field(default=100_000, ge=0)
    transformer: str | None = None
    transformer_rate: float = Field(default=5e-5, ge=0, allow_inf_nan=False)
    layers: int = Field(default=2, ge=0, le=16)
    hidden_size: int = Field(default=200, ge=1, le=4096)
    dropout: float = Field(default=0.3, ge=0, lt=1)
    word_dropout: float = Field(default=0.2, ge=0, lt=1)


class TrainingOptions(Settings):
    """The [training] table."""

    epochs: int = Field(default=20, ge=0)
    patience: int | None = Field(default=None, ge=1)
    minutes: float | None = Field(default=None, gt=0, allow_inf_nan=False)
    batch_words: int = Field(default=1000, ge=1)
    learning_rate: float = Field(default=0.004, gt=0, allow_inf_nan=False)
    weight_decay: float = Field(default=0.05, ge=0, allow_inf_nan=False)
    precision: Literal["auto", "float32", "bfloat16"] = "auto"


class RecursiveOptions(Settings):
    """The [recursive] table."""

    decoder: Literal["rerank", "greedy"] = "rerank"
    size: int = Field(default=64, ge=1, le=1024)
    activation: Literal["tanh", "relu"] = "tanh"
    untied: bool = True
    min_pair_count: int = Field(default=100, ge=1)
    label_scores: bool = False
    grammar_weight: float = Field(default=1.0, ge=0, allow_inf_nan=False)
    folds: int = Field(default=5, ge=1, le=100)
    candidates: int = Field(default=100, ge=1, le=10_000)
    margin: float = Field(default=1.0, ge=0, allow_inf_nan=False)
    shrinkage: float = Field(default=1.0, gt=0, le=1)
    beam_width: int = Field(default=1, ge=1, le=256)
    exploration: float = Field(default=0.5, ge=0, le=1)


class SpanOptions(Settings):
    """The [span] table."""

    size: int = Field(default=200, ge=1, le=4096)
    loss: Literal["local", "crf"] = "local"


class HybridOptions(Settings):
    """The [hybrid] table."""

    weight: float | None = Field(default=None, ge=0, le=1000)
