"""The tables of a config: what a TOML file says, and what a model file remembers.

docs/config.md explains every key. A checkpoint holds a hash of these fields in their order, so
never reorder them, and list each new key in `neural/checkpoint.py`.
"""

from operator import attrgetter
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from spanwise.chart.backends import BATCH_MEMORY_MB
from spanwise.grammar.lexicon import LexiconOptions
from spanwise.grammar.splits import GrammarOptions
from spanwise.languages.language import Language
from spanwise.languages.table import LANGUAGES, language_named, tokenizer_of
from spanwise.support.settings import ModuleName, ModuleOptions, Settings, is_module_name
from spanwise.text.convention import TextOptions
from spanwise.text.tokenizer import Tokenizer
from spanwise.treebanks.clean import Cleaning
from spanwise.treebanks.dialects import DialectName, Reading
from spanwise.trees.heads import HeadFinder

SPAN_LOSSES = ("local", "crf", "margin")
# The keys that can name a class of the user's own, and the keys of their options.
OPTIONS_OF_MODULE = {
    "encoder.module": "encoder.options",
    "span.scorer": "span.scorer_options",
    "span.loss": "span.loss_options",
    "recursive.composition": "recursive.composition_options",
}


class DataOptions(Settings):
    """The [data] table."""

    train: list[str] = []
    dev: list[str] = []
    encoding: str | None = None
    skip_broken: bool = False
    drop_full_stops: float = Field(default=0.0, ge=0, le=1)
    weights: list[Annotated[float, Field(gt=0, le=1000)]] = []
    dialect: DialectName = "auto"
    soft_targets: list[str] = []
    test: list[str] = []

    @property
    def reading(self) -> Reading:
        """How to read the treebanks."""
        return Reading(self.encoding, self.skip_broken, self.dialect)

    @field_validator("train", "dev", "test", "soft_targets", mode="before")
    @classmethod
    def _one_or_many(cls, paths: Any) -> Any:
        return [paths] if isinstance(paths, str) else paths


class ModelOptions(Settings):
    """The [model] table."""

    kind: str = "pcfg"  # `kinds/loading.py` checks it against the table of kinds.
    init: str | None = None


class LexicalizedOptions(Settings):
    """The [lexicalized] table."""

    min_word_count: int = Field(default=3, ge=1)
    smoothing: float = Field(default=5.0, gt=0, allow_inf_nan=False)
    threshold: float = Field(default=0.02, ge=0, lt=1)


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
    frozen_layers: int | None = Field(default=None, ge=0)
    capitals: bool = False
    adapter_rank: int | None = Field(default=None, ge=1, le=1024)
    transformer_dropout: float | None = Field(default=None, ge=0, lt=1)
    module: ModuleName | None = None
    options: ModuleOptions = {}


class TrainingOptions(Settings):
    """The [training] table."""

    epochs: int = Field(default=20, ge=0)
    patience: int | None = Field(default=None, ge=1)
    minutes: float | None = Field(default=None, gt=0, allow_inf_nan=False)
    batch_words: int = Field(default=1000, ge=1)
    learning_rate: float = Field(default=0.004, gt=0, allow_inf_nan=False)
    weight_decay: float = Field(default=0.05, ge=0, allow_inf_nan=False)
    precision: Literal["auto", "float32", "bfloat16"] = "auto"
    min_updates: int = Field(default=0, ge=0)
    accumulate: int = Field(default=1, ge=1)
    tensorboard: bool = False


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
    composition: ModuleName | None = None
    composition_options: ModuleOptions = {}


class SpanOptions(Settings):
    """The [span] table."""

    size: int = Field(default=200, ge=1, le=4096)
    loss: str = "local"
    function_tags: list[str] | None = None
    phrase_bonus: float = Field(default=0.0, ge=-100, le=100)
    grammar_weight: float | None = Field(default=None, ge=0, le=100)
    grammar_bonus: float | None = Field(default=None, ge=-100, le=100)
    loss_options: ModuleOptions = {}
    scorer: ModuleName | None = None
    scorer_options: ModuleOptions = {}

    @field_validator("loss")
    @classmethod
    def _is_a_loss(cls, name: str) -> str:
        if name not in SPAN_LOSSES and not is_module_name(name):
            built_in = ", ".join(map(repr, SPAN_LOSSES))
            raise ValueError(f"should be {built_in} or a class, as 'package.module:Name'")
        return name


class InductionOptions(Settings):
    """The [induction] table."""

    phrases: int = Field(default=30, ge=1, le=128)
    tags: int = Field(default=60, ge=1, le=256)
    size: int = Field(default=256, ge=1, le=4096)
    latent_size: int = Field(default=0, ge=0, le=1024)
    words: int = Field(default=10_000, ge=1)
    max_length: int = Field(default=40, ge=1, le=1000)
    keep_punctuation: bool = False
    right_branching: float = Field(default=0.0, ge=-20, le=20)


class HybridOptions(Settings):
    """The [hybrid] table."""

    weight: float | None = Field(default=None, ge=0, le=1000)


class DecodingOptions(Settings):
    """The [decoding] table."""

    max_length: int = Field(default=400, ge=1, le=1000)
    batch_memory_mb: int = Field(default=BATCH_MEMORY_MB, ge=1)
    beam: float = Field(default=9.0, gt=0, allow_inf_nan=False)
    bracket_cost: float = Field(default=0.4, ge=0, lt=1)

    @property
    def batch_memory_bytes(self) -> int:
        """The memory budget of one batch on one CPU thread."""
        return self.batch_memory_mb << 20


class Config(Settings):
    """A whole config."""

    seed: int = Field(default=0, ge=0)
    language: str | None = None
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
    induction: InductionOptions = Field(default_factory=InductionOptions)

    @field_validator("language")
    @classmethod
    def _is_a_language(cls, name: str | None) -> str | None:
        if name is not None and name not in LANGUAGES:
            raise ValueError(f"should be {' or '.join(map(repr, LANGUAGES))}")
        return name

    def value_of(self, key: str) -> Any:
        """Return the value of a dotted key, such as "span.loss"."""
        return attrgetter(key)(self)

    @property
    def own_modules(self) -> dict[str, str]:
        """The classes of the user's own that the config names, by their keys."""
        names = {key: self.value_of(key) or "" for key in OPTIONS_OF_MODULE}
        return {key: name for key, name in names.items() if is_module_name(name)}

    @property
    def language_name(self) -> str | None:
        """The language that the config names, or else any that its cleaning implies."""
        return self.language or self.cleaning.implied_language

    @property
    def language_record(self) -> Language:
        """All that depends on that language."""
        return language_named(self.language_name)

    @property
    def heads(self) -> HeadFinder:
        """The language's head rules, under those of `grammar.head_rules`."""
        return self.language_record.heads.with_overrides(self.grammar.head_rules)

    @property
    def tokenizer(self) -> Tokenizer:
        """The tokenizer that `text.tokenizer` and the language choose."""
        return tokenizer_of(self.text, self.language_record)
