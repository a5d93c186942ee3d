"""What the routes share: the models on offer, and the way from a request's text to its results."""

from collections.abc import AsyncIterator, Callable, Iterable, Mapping, Sequence
from pathlib import Path

from anyio import Lock, to_thread

from spanwise.chart.backends import Hardware
from spanwise.errors import SpanwiseError
from spanwise.kinds.loading import check_config, load_model
from spanwise.parsing.model import Model
from spanwise.parsing.model_file import read_config
from spanwise.parsing.query import Query
from spanwise.parsing.results import FallbackCounter, Result
from spanwise.server import limits
from spanwise.server.helpers import Helpers
from spanwise.server.worker import Worker, is_costly
from spanwise.support.hub import hub_address, is_on_hub
from spanwise.support.shipped import DEFAULT_MODEL, find_model, shipped_models
from spanwise.text.sentences import CheckedSentence, Tokenized, check_sentence

_QUICK_CHARACTERS = 2_000  # Handing less text than this to a thread takes longer than cutting it.
_MERGING_MODEL = "english-recursive"


def load_models(
    given: Sequence[str],
    hardware: Hardware,
    max_length: int | None,
    encoder: str | None,
    ensemble: Sequence[str] = (),
    trust_code: bool = False,
) -> dict[str, Model]:
    """Open the models to offer. A file's model is called by its stem, which hides its folder.

    The models of `ensemble` join the first, under its name.
    """
    paths: dict[str, list[str]] = {}
    for path in given or [DEFAULT_MODEL]:
        absolute = Path(path).absolute()
        name = absolute.name if absolute.is_dir() else absolute.stem
        if is_on_hub(path):
            address = hub_address(path)
            name = Path(address.file).stem if address.file else Path(address.repository).name
        if name in paths:
            raise SpanwiseError(
                f"{paths[name][0]} and {path} would both be called {name}; rename one"
            )
        paths[name] = [path] if paths else [path, *ensemble]
    # An encoder's folder is for the models that take one. If none does, loading says so.
    takers = [own for own in paths.values() if encoder and any(map(_takes_an_encoder, own))]
    return {
        name: load_model(
            own, hardware, max_length, encoder if own in takers or not takers else None, trust_code
        )
        for name, own in paths.items()
    }


def _takes_an_encoder(path: str) -> bool:
    return bool(check_config(read_config(find_model(path))).encoder.adapter_rank)


class Service:
    """The models, the worker that runs them, and the helpers that run all else."""

    def __init__(self, models: Mapping[str, Model]) -> None:
        self.models = models
        self.helpers = Helpers()
        self._worker = Worker()
        self._merging_model: Model | None = None
        self._loading = Lock()

    def close(self) -> None:
        """Stop the worker. The helpers end with the event loop."""
        self._worker.close()

    def model(self, name: str | None) -> Model:
        """Return a model on offer, by default the first. A name is never taken for a path."""
        if name is None:
            return next(iter(self.models.values()))
        if name not in self.models:
            offered = ", ".join(self.models)
            raise SpanwiseError(f"no model is called {name!r:.60}; this server has {offered}")
        return self.models[name]

    async def merging_model(self, name: str | None) -> Model:
        """Return a model on offer, or else the shipped recursive one, which is loaded only now."""
        if name in self.models or name != _MERGING_MODEL:
            return self.model(name)
        async with self._loading:
            if self._merging_model is None:
                arguments = shipped_models()[_MERGING_MODEL], self.model(None).hardware
                self._merging_model = await to_thread.run_sync(
                    load_model, *arguments, abandon_on_cancel=True
                )
        return self._merging_model

    async def parse(
        self, model: Model, sentences: list[CheckedSentence], query: Query
    ) -> AsyncIterator[Result]:
        """Yield each sentence's result, and give the notices that the command would."""
        _check_cost(sentences, query, model)
        out_of_domain, fallbacks = model.out_of_domain_counter(), FallbackCounter()
        out_of_domain.add(sentences)
        async for result in self._worker.parse(model, sentences, query):
            fallbacks.add([result.status])
            yield result
        out_of_domain.report()
        fallbacks.report()


async def cut_sentences(
    characters: int, cut: Callable[[], Iterable[Tokenized]]
) -> list[CheckedSentence]:
    """Call a function that cuts some text into sentences, and check those against the limits."""
    limits.check_size(characters, limits.CHARACTERS, "characters")

    def checked() -> list[CheckedSentence]:
        return [check_sentence(sentence, index) for index, sentence in enumerate(cut())]

    if characters <= _QUICK_CHARACTERS:
        sentences = checked()
    else:
        sentences = await to_thread.run_sync(checked, abandon_on_cancel=True)
    limits.check_size(len(sentences), limits.SENTENCES, "sentences")
    limits.check_size(sum(len(sentence.tokens) for sentence in sentences), limits.WORDS, "words")
    return sentences


def _check_cost(sentences: list[CheckedSentence], query: Query, model: Model) -> None:
    max_length = model.config.decoding.max_length
    costly = sentences if is_costly(query) else [s for s in sentences if s.constraints]
    lengths = [len(sentence.tokens) for sentence in costly]
    trees = (query.k_best or 0) + (query.samples or 0)
    advice = "ask only for its best tree"
    longest = max(lengths, default=0)
    if query.exact and model.is_slow_if_exact:
        what = "words in a sentence with exact"
        limits.check_size(longest, limits.EXACT_SPAN_SENTENCE_WORDS, what, "use the command")
    if query.surprisal:
        what = "words in a sentence with surprisal"
        limits.check_size(longest, limits.SURPRISAL_SENTENCE_WORDS, what, "use the command")
    limits.check_size(longest, limits.COSTLY_SENTENCE_WORDS, "words in a sentence", advice)
    limits.check_size(sum(lengths), limits.COSTLY_WORDS, "words with a costly option")
    limits.check_size(sum(lengths) * trees, limits.WORDS_IN_TREES, "words in all the trees")
    # A sentence over the model's own limit is cheap, since it gets a flat tree.
    sizes = (len(sentence.tokens) for sentence in sentences)
    in_long = sum(size for size in sizes if limits.COSTLY_SENTENCE_WORDS < size <= max_length)
    what = f"words in sentences of over {limits.COSTLY_SENTENCE_WORDS}"
    limits.check_size(in_long, limits.COSTLY_WORDS, what)
