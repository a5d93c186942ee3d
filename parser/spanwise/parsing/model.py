"""`Model`, the base class that each kind of model implements.

Users never see a `Model`. They get a `Parser`, which wraps one. The commands use it directly.
"""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from functools import cached_property, partial
from typing import Any, ClassVar, TypeVar

from spanwise.chart.backends import Hardware, choose_backend
from spanwise.chart.backends.failures import (
    DeviceError,
    cpu_instead,
    is_device_failure,
    with_cpu_in_reserve,
)
from spanwise.chunks.derive import derive_chunks
from spanwise.chunks.iob import Chunked
from spanwise.errors import SpanwiseError
from spanwise.grammar.counts import GrammarCounts
from spanwise.languages.out_of_domain import OutOfDomainCounter, scripts_of
from spanwise.languages.table import name_by_tags
from spanwise.parsing.collector import collector_paused
from spanwise.parsing.config import Config
from spanwise.parsing.given_tags import fit_given_tags
from spanwise.parsing.model_file import ModelParts
from spanwise.parsing.query import Query
from spanwise.parsing.results import (
    EMPTY,
    OUT_OF_MEMORY,
    Answer,
    Result,
    fallback_result,
    restore_words,
    set_language,
    set_words,
)
from spanwise.parsing.soft_targets import SoftTarget
from spanwise.parsing.training_input import TrainingInput
from spanwise.support.torch_modes import without_autocast
from spanwise.text.accents import Accents
from spanwise.text.sentences import CheckedSentence, SentenceError, SentenceInput, check_sentence
from spanwise.trees.tree import UNKNOWN_TAG, Tree

log = logging.getLogger(__name__)

Done = TypeVar("Done")

NO_SOFT_TARGETS = "soft targets need a span model that was trained with the local loss"
# A model tags only this many words of a fallback tree. The later ones copy the same word's tag.
_MOST_TAGGED_WORDS = 5000
# The input is read one window at a time, so that memory does not grow with it. A window holds this
# many tokens, or fewer if each sentence gives so many trees that they would pass the second limit.
_WINDOW_TOKENS = 1 << 16
_WINDOW_TREE_TOKENS = 1 << 20
_ORDINARY_WORDS = 40  # A GPU that has no room for a sentence of this length is full.


class Model(ABC):
    """A trained model.

    A kind of model supplies the three class attributes and the five abstract methods. This class
    adds tokenizing, streaming, the length limit and fallback trees.
    """

    description: ClassVar[str]  # How messages name this kind, such as "a PCFG".
    query_options: ClassVar[frozenset[str]]  # The fields of `Query` that it can answer.
    takes_constraints: ClassVar[bool] = True  # Whether it can require and forbid spans.
    gains_from_gpu: ClassVar[bool] = True  # Whether the device "auto" should take one.
    keeps_unknown_tags: ClassVar[bool] = False  # Whether its output may have tags that it lacks.
    fills_charts = True  # Whether its backend ever does. If not, it needs none of Triton's kernels.
    is_slow_if_exact = False  # Whether an exact search takes seconds even for a usual sentence.
    is_unsupervised = False  # Whether its labels are its own, so that only its spans can be scored.

    # The model's part-of-speech tags and phrase labels. A constructor sets them.
    known_tags: Collection[str] = ()
    known_labels: Collection[str] = ()
    known_function_tags: Collection[str] = ()  # Those that it can add to a finished tree.
    known_words: Sequence[str] = ()  # Or parts of words. They show which scripts it can read.

    # Builds the same model on other hardware. A model on a GPU has it, once it is trained.
    reopen: Callable[[Hardware], "Model"] | None = None
    provenance: dict[str, Any] | None = None  # As in `ModelParts`.
    _stand_in: "Model | None" = None

    def __init__(self, config: Config, hardware: Hardware) -> None:
        self.config = config
        self.hardware = hardware
        self.language = config.language_record
        self.tokenizer = config.tokenizer
        if not self.gains_from_gpu:
            hardware = hardware.preferring_cpu()
        if not self.fills_charts:
            hardware = hardware.without_triton()
        self.backend = choose_backend(hardware, config.decoding.batch_memory_bytes)

    @classmethod
    @abstractmethod
    def train(cls, config: Config, data: TrainingInput) -> "Model":
        """Train a new model."""

    @classmethod
    @abstractmethod
    def from_parts(cls, config: Config, parts: ModelParts, hardware: Hardware) -> "Model":
        """Rebuild a model from the contents of its file."""

    @abstractmethod
    def to_parts(self) -> ModelParts:
        """Return the contents of the model's file, apart from its provenance."""

    @abstractmethod
    def decode(self, sentences: list[CheckedSentence], query: Query) -> list[Answer]:
        """Parse sentences that are neither empty nor over the length limit."""

    @abstractmethod
    def guess_tags(self, tokens: list[str]) -> list[str]:
        """Tag the words of a fallback tree, in time that is linear in their number."""

    @classmethod
    def opened(cls, config: Config, parts: ModelParts, hardware: Hardware) -> "Model":
        """Call `from_parts`, and be ready for a GPU that fails, either now or later."""
        reopen = partial(cls.from_parts, config, parts)
        with without_autocast():
            model = with_cpu_in_reserve(hardware, reopen)
        if model.is_on_gpu:
            model.reopen = reopen
        model.provenance = parts.provenance
        return model

    def file_parts(self) -> ModelParts:
        """Return all that the model's file holds."""
        return self.to_parts()._replace(provenance=self.provenance)

    @property
    def is_on_gpu(self) -> bool:
        """Whether its backend runs on another device than the CPU."""
        return str(self.backend.device) != "cpu"

    def pcfg_counts(self) -> GrammarCounts:
        """Return the model's PCFG. The kinds that have one override this."""
        raise SpanwiseError(f"{self.description} has no plain PCFG to export")

    def recording_soft_targets(self) -> AbstractContextManager[dict[tuple[str, ...], SoftTarget]]:
        """Collect the soft target of each sentence that is parsed inside a `with` block."""
        raise SpanwiseError(NO_SOFT_TARGETS)

    def parse_with_soft_targets(
        self, sentences: Sequence[SentenceInput], query: Query
    ) -> tuple[list[Result], dict[tuple[str, ...], SoftTarget]]:
        """Return the sentences' results, and the soft target of each one's respelled tokens."""
        model = self._stand_in or self
        with model.recording_soft_targets() as targets:
            results = list(self.parse(sentences, query))
        if model is not (self._stand_in or self):  # The GPU has failed meanwhile.
            return self.parse_with_soft_targets(sentences, query)
        return results, targets

    def use_integers(self) -> None:
        """Run the model's transformer in 8-bit integers, even if it would not by default."""
        raise SpanwiseError("--int8 needs a model whose encoder is a transformer")

    def chunks_of_tree(self, tree: Tree) -> Chunked:
        """Read the chunks off one of this model's trees."""
        return derive_chunks(tree)

    @property
    def gives_function_tags(self) -> bool:
        """Whether it can add function tags to a tree, or has them in its labels already."""
        return bool(self.known_function_tags) or self.config.cleaning.keep_function_tags

    @cached_property
    def language_name(self) -> str:
        """The row of `LANGUAGES` whose labels its trees have."""
        if self.is_unsupervised:
            return "other"
        return name_by_tags(self.config.language_name, self.known_tags)

    def check_query(self, options: Mapping[str, Any]) -> Query:
        """Check the options of `Parser.parse`, and refuse any that this kind cannot answer."""
        query = Query.checked(options)
        if query.function_tags and not self.gives_function_tags:
            raise SpanwiseError(
                "this model gives no function tags; english and english-large do, and so does any "
                "span model that is trained on a treebank that has them"
            )
        answered = {"seed", "function_tags", *self.query_options}
        if unsupported := [name for name in query.options if name not in answered]:
            offered = ", ".join(sorted(self.query_options))
            raise SpanwiseError(
                f"{self.description} has no option '{unsupported[0]}'; it has {offered}"
            )
        return query

    def out_of_domain_counter(self) -> OutOfDomainCounter:
        """Return a new count of the sentences that are unlike the model's training text."""
        return OutOfDomainCounter(self._scripts, self.language.vocabulary)

    @cached_property
    def _scripts(self) -> frozenset[str]:
        vocabulary = self.language.vocabulary  # A transformer has no words of its own to go by.
        return scripts_of(sorted(vocabulary.common_words) if vocabulary else self.known_words)

    def parse(
        self, sentences: Iterable[SentenceInput], query: Query, warn_out_of_domain: bool = False
    ) -> Iterator[Result]:
        """Stream one result for each sentence, in order. Any warning comes at the end."""
        out_of_domain = self.out_of_domain_counter() if warn_out_of_domain else None
        for window in self.split_into_windows(sentences, query):
            if out_of_domain:
                out_of_domain.add(window)
            yield from self.parse_window(window, query)
        if out_of_domain:
            out_of_domain.report()

    def chunk(self, sentences: Iterable[SentenceInput]) -> Iterator[Chunked]:
        """Stream the chunks of each sentence, in order. A fallback tree gives no chunks."""
        for result in self.parse(sentences, Query()):
            found = self.chunks_of_tree(result.tree) if result.tokens else Chunked([], [], [])
            is_fallback = result.score == -math.inf
            yield found._replace(chunks=[] if is_fallback else found.chunks, status=result.status)

    def split_into_windows(
        self, sentences: Iterable[SentenceInput], query: Query, first_number: int = 0, room: int = 1
    ) -> Iterator[list[CheckedSentence]]:
        """Tokenize and check sentences, and group them into windows for `parse_window`.

        A window may be `room` times as large as usual.
        """
        max_tokens = room * min(_WINDOW_TOKENS, _WINDOW_TREE_TOKENS // query.trees_per_sentence)
        window: list[CheckedSentence] = []
        tokens = 0
        for number, sentence in enumerate(sentences, first_number):
            if isinstance(sentence, str):
                sentence = self.tokenizer.tokenize(sentence)
            window.append(check_sentence(sentence, number))
            length = len(window[-1].tokens)
            if length > _MOST_TAGGED_WORDS:
                message = "sentence %d has %d words, over the limit of %d, and gets a flat tree"
                log.warning(message, number + 1, length, self.config.decoding.max_length)
            tokens += length + 1  # The 1 lets empty sentences fill a window too.
            if tokens >= max_tokens:
                yield window
                window = []
                tokens = 0
        if window:
            yield window

    def parse_window(self, window: list[CheckedSentence], query: Query) -> Iterator[Result]:
        """Give one result for each sentence of a window."""
        for sentence in window:
            if sentence.constraints and not self.takes_constraints:
                cause = f"{self.description} cannot require or forbid spans"
                raise SentenceError(sentence.number, cause)
        renamed = self.config.cleaning.rename
        window = fit_given_tags(window, self.known_tags, renamed, self.keeps_unknown_tags)
        decodable = [self._as_seen(sentence) for sentence in self._decodable(window)]
        with collector_paused():
            answers = self._on_device(lambda model: _decode(model, decodable, query))
        return self._with_fallbacks(window, answers, query)

    @cached_property
    def accents(self) -> Accents:
        """How the model's vocabulary writes its accents."""
        return Accents(self.known_words)

    def _as_seen(self, sentence: CheckedSentence) -> CheckedSentence:
        seen = self.accents.respelled(sentence.tokens)
        return sentence if seen is sentence.tokens else sentence._replace(tokens=seen)

    def _on_device(self, work: Callable[["Model"], Done]) -> Done:
        """Do some work with this model. If its GPU fails, a copy on the CPU takes over for good."""
        with without_autocast():
            if self._stand_in is None:
                try:
                    return work(self)
                except Exception as error:
                    if not (self.reopen and is_device_failure(error)):
                        raise
                    cpu = cpu_instead(self.hardware, error)
                self._stand_in = self.reopen(cpu)
            return work(self._stand_in)

    def _decodable(self, sentences: list[CheckedSentence]) -> list[CheckedSentence]:
        limit = self.config.decoding.max_length
        return [sentence for sentence in sentences if 0 < len(sentence.tokens) <= limit]

    def _with_fallbacks(
        self, window: list[CheckedSentence], decoded: list[Answer], query: Query
    ) -> Iterator[Result]:
        """Give every sentence a result. `decoded` has the answers for the decodable ones."""
        limit = self.config.decoding.max_length
        answers = iter(decoded)
        for sentence in window:
            length = len(sentence.tokens)
            if length > limit:
                answer: Answer = f"too long: {length} words, limit {limit}"
            elif length == 0:
                answer = EMPTY
            else:
                answer = next(answers)
            if isinstance(answer, str):
                with collector_paused():
                    answer = fallback_result(sentence, self._fallback_tags(sentence), answer, query)
            set_language(answer, self.language_name)
            if sentence.source:
                restore_words(answer, sentence.source)
            else:
                set_words(answer, sentence.tokens)
            yield answer

    def _fallback_tags(self, sentence: CheckedSentence) -> list[str]:
        first = sentence.tokens[:_MOST_TAGGED_WORDS]
        tags = self._on_device(lambda model: model.guess_tags(first))
        tag_of = dict(zip(first, tags, strict=True))
        return tags + [tag_of.get(word, UNKNOWN_TAG) for word in sentence.tokens[len(first) :]]


def _decode(model: Model, sentences: list[CheckedSentence], query: Query) -> list[Answer]:
    answers = model.decode(sentences, query)
    for sentence, answer in zip(sentences, answers, strict=True) if model.is_on_gpu else ():
        if answer is OUT_OF_MEMORY and (length := len(sentence.tokens)) <= _ORDINARY_WORDS:
            raise DeviceError(f"it has no memory left for a sentence of {length} word(s)")
    return answers
