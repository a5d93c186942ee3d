"""Running a model on the words of gold trees, in order to score it."""

import logging
import time
from collections.abc import Sequence

from tqdm import tqdm

from spanwise.chunks.reading import read_chunked
from spanwise.chunks.scoring import score_chunks
from spanwise.errors import SpanwiseError
from spanwise.evaluation.parseval import score
from spanwise.evaluation.scores import Metrics
from spanwise.evaluation.unsupervised import score_unsupervised
from spanwise.kinds.loading import kind_of
from spanwise.parsing.config import Config
from spanwise.parsing.model import Model
from spanwise.parsing.query import Query
from spanwise.parsing.results import FallbackCounter
from spanwise.support.files.reading import PathLike
from spanwise.text.sentences import joined
from spanwise.training.plain_text import is_plain_text, read_text_or_trees
from spanwise.treebanks.brackets import LocatedTree
from spanwise.treebanks.clean import Cleaning
from spanwise.treebanks.dialects import Reading
from spanwise.treebanks.reading import cleaned, read_raw

log = logging.getLogger(__name__)

_MOST_TIMED_SENTENCES = 1000


def read_gold(
    paths: Sequence[PathLike],
    cleaning: Cleaning,
    reading: Reading,
    function_tags: bool = False,
    says_how: bool = True,
) -> list[LocatedTree]:
    """Read gold trees, and clean them as the training trees were, but always without traces."""
    options = cleaning.model_copy(update={"keep_traces": False})
    if says_how and (changes := options.unusual_changes()):
        log.info("the treebank is read as the model's config says, which %s", changes)
    return list(cleaned(read_raw(paths, reading), options, function_tags))


def read_held_out(
    paths: Sequence[str], config: Config, says_how: bool = False
) -> list[LocatedTree]:
    """Read a dev set or a test set, in the form that a config's kind of model is scored on."""
    if kind_of(config).reads_plain_text:
        trees = list(read_text_or_trees(paths, config))
    elif kind_of(config).is_chunker:
        trees = list(read_chunked(paths, config.cleaning, config.data.reading))
    else:
        trees = read_gold(paths, config.cleaning, config.data.reading, says_how=says_how)
    if paths and not trees:
        raise SpanwiseError(f"{', '.join(paths)}: no trees to score")
    return trees


def has_scores(gold: Sequence[LocatedTree], config: Config) -> bool:
    """Say whether a held-out set can be scored, which one that is empty or plain text cannot."""
    return bool(gold) and not (kind_of(config).reads_plain_text and is_plain_text(gold))


def predict(model: Model, gold: Sequence[LocatedTree], query: Query) -> list[LocatedTree]:
    """Parse the words of each gold tree."""
    stream = model.parse((joined(located.tree.leaves()) for located in gold), query)
    results = list(tqdm(stream, "parsing", len(gold), unit=" sentences", leave=False, disable=None))
    _report_fallbacks([result.status for result in results])
    return [
        located._replace(tree=result.tree) for located, result in zip(gold, results, strict=True)
    ]


def predict_chunks(
    model: Model, gold: Sequence[LocatedTree], with_tags: bool = True
) -> list[LocatedTree]:
    """Chunk the words of each gold tree. Only a chunker is ever given the gold tags."""
    gives_tags = with_tags and kind_of(model.config).is_chunker
    sentences = [
        joined(located.tree.leaves(), located.tree.tags() if gives_tags else None)
        for located in gold
    ]
    found = list(model.chunk(sentences))
    _report_fallbacks([chunked.status for chunked in found])
    return [
        located._replace(tree=predicted.tree)
        for located, predicted in zip(gold, found, strict=True)
    ]


def score_dev(model: Model, gold: Sequence[LocatedTree]) -> tuple[Metrics, list[LocatedTree]]:
    """Return a model's scores on a dev set or a test set, and its predictions."""
    if kind_of(model.config).is_chunker:
        predicted = predict_chunks(model, gold)
        return score_chunks(gold, predicted), predicted
    predicted = predict(model, gold, Query())
    if model.is_unsupervised:
        return score_unsupervised(gold, predicted, model.language.unscored_in_induction), predicted
    return score(gold, predicted, model.language.scoring), predicted


def sentences_per_second(model: Model, gold: Sequence[LocatedTree]) -> float:
    """Time a model on a set that it has parsed once already, and so has compiled its code for."""
    sample = gold[:: -(-len(gold) // _MOST_TIMED_SENTENCES)]
    sentences = [joined(located.tree.leaves()) for located in sample]
    began = time.perf_counter()
    list(model.parse(sentences, Query()))
    return len(sentences) / (time.perf_counter() - began)


def _report_fallbacks(statuses: Sequence[str]) -> None:
    counter = FallbackCounter()
    counter.add(statuses)
    counter.report()
