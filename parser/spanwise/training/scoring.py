"""Running a model on the words of gold trees, in order to score it."""

import logging
from collections.abc import Sequence

from tqdm import tqdm

from spanwise.chunks.scoring import score_chunks
from spanwise.evaluation.parseval import score
from spanwise.evaluation.scores import Metrics
from spanwise.evaluation.unsupervised import score_unsupervised
from spanwise.kinds.loading import kind_of
from spanwise.parsing.model import Model
from spanwise.parsing.query import Query
from spanwise.parsing.results import FallbackCounter
from spanwise.support.files.reading import PathLike
from spanwise.text.sentences import joined
from spanwise.treebanks.brackets import LocatedTree
from spanwise.treebanks.clean import Cleaning
from spanwise.treebanks.dialects import Reading
from spanwise.treebanks.reading import cleaned, read_raw

log = logging.getLogger(__name__)


def read_gold(
    paths: Sequence[PathLike], cleaning: Cleaning, reading: Reading, function_tags: bool = False
) -> list[LocatedTree]:
    """Read gold trees, and clean them as the training trees were, but always without traces."""
    options = cleaning.model_copy(update={"keep_traces": False})
    if changes := options.unusual_changes():
        log.info("the treebank is read as the model's config says, which %s", changes)
    return list(cleaned(read_raw(paths, reading), options, function_tags))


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
    """Return a model's scores on a dev set, and its predictions."""
    if kind_of(model.config).is_chunker:
        predicted = predict_chunks(model, gold)
        return score_chunks(gold, predicted), predicted
    predicted = predict(model, gold, Query())
    if model.is_unsupervised:
        return score_unsupervised(gold, predicted, model.language.unscored_in_induction), predicted
    return score(gold, predicted, model.language.scoring), predicted


def _report_fallbacks(statuses: Sequence[str]) -> None:
    counter = FallbackCounter()
    counter.add(statuses)
    counter.report()
