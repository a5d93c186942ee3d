"""Training, saving and parsing with the lexicalized PCFG."""

from typing import Self

import numpy as np

from spanwise.chart.backends import Hardware
from spanwise.chart.backends.base import Backend
from spanwise.chart.backends.cpu.backend import cpu_backend
from spanwise.chart.batching import finished
from spanwise.chart.layout import span_rows
from spanwise.errors import SpanwiseError
from spanwise.grammar.counts import GrammarCounts, count_treebank
from spanwise.kinds.lexicalized.chart import PrunedSentence, best_derivation
from spanwise.kinds.lexicalized.events import EventCounts, count_events
from spanwise.kinds.lexicalized.tables import build_tables
from spanwise.kinds.pcfg.model import ModelWithPcfg
from spanwise.parsing.chart_queries import ChartBatch, answer_query
from spanwise.parsing.config import Config
from spanwise.parsing.labeling import Labeling, trees_of_outlines
from spanwise.parsing.model_file import ModelParts
from spanwise.parsing.query import Query
from spanwise.parsing.results import Answer, Result
from spanwise.parsing.training_input import TrainingInput
from spanwise.support.arrays import Array
from spanwise.text.sentences import CheckedSentence

PCFG_TREE = "no lexicalized parse, so this is the PCFG's tree"
_RETRY_THRESHOLD_FACTOR = 0.01


class LexicalizedModel(ModelWithPcfg):
    """A head-driven model. It searches only the labeled spans that a plain PCFG finds likely."""

    description = "a lexicalized model"
    query_options = frozenset({"exact"})
    gains_from_gpu = False  # A GPU cannot prune, and so does little better than one core.
    takes_constraints = False

    def __init__(
        self, config: Config, counts: GrammarCounts, events: EventCounts, hardware: Hardware
    ) -> None:
        super().__init__(config, hardware)
        self._use_counts(counts)
        self.known_words = counts.words
        self._events = events
        self._tables = build_tables(events, config.lexicalized.smoothing)
        self._labeling = Labeling(events.symbols)
        self._tags = len(self._labeling.tag_groups)
        # For each symbol, its group in the PCFG, and that of its unfinished phrases if it has any.
        groups = self.search.labeling.groups
        whole = [groups[symbol.label, symbol.kind] for symbol in events.symbols]
        pairs = zip(events.symbols, whole, strict=True)
        self._whole_groups = np.array(whole)
        self._part_groups = np.array([groups.get((s.label, "part"), group) for s, group in pairs])
        self._cpu = cpu_backend(hardware, config.decoding.batch_memory_bytes)

    @classmethod
    def train(cls, config: Config, data: TrainingInput) -> Self:
        """Count the rules of the PCFG and the events of the head-driven model."""
        if config.grammar.binarize != "head":
            raise SpanwiseError('a lexicalized model needs grammar.binarize = "head"')
        trees = data.weighted_trees(config.seed)
        counts = count_treebank(trees, config.grammar, config.heads)
        events = count_events(
            trees, config.grammar, config.heads, config.lexicalized.min_word_count
        )
        return cls(config, counts, events, data.hardware)

    @classmethod
    def from_parts(cls, config: Config, parts: ModelParts, hardware: Hardware) -> Self:
        """Derive the probabilities again from the saved counts."""
        counts = GrammarCounts.from_parts(parts.vocabularies, parts.tensors)
        events = EventCounts.from_parts(parts.vocabularies, parts.tensors)
        return cls(config, counts, events, hardware)

    def to_parts(self) -> ModelParts:
        """Return the config and both sets of counts."""
        vocabularies, tensors = self._events.to_parts()
        pcfg_vocabularies, pcfg_tensors = self.search.counts.to_parts()
        config = self.config.model_dump()
        return ModelParts(config, vocabularies | pcfg_vocabularies, tensors | pcfg_tensors)

    def decode(self, sentences: list[CheckedSentence], query: Query) -> list[Answer]:
        """Compute the PCFG's marginals, and then search the spans that they leave."""
        # The sparse charts are serial work, so only the exact marginals can use a GPU.
        backend = self.backend if query.exact else self._cpu

        def solve(batch: ChartBatch) -> list[Answer]:
            found = list(map(self._best, batch.sentences, self._marginals(backend, batch)))
            if all(found):
                return [result for result in found if result]
            pcfg_answers = finished(answer_query(backend, batch, Query(), self.config))
            for answer in pcfg_answers:
                if isinstance(answer, Result):
                    answer.status = PCFG_TREE
            return [result or other for result, other in zip(found, pcfg_answers, strict=True)]

        beam = None if query.exact else self.config.decoding.beam
        return self.search.run(backend, sentences, solve, beam, charts=2)

    def _marginals(self, backend: Backend, batch: ChartBatch) -> list[Array]:
        """Return the PCFG's marginals for each sentence, as [start, end, group]."""
        groups = batch.labeling.group
        if batch.pruning:
            return self._cpu.pruned(batch.grammar, batch.scores, batch.pruning).marginals(groups)
        _, by_row = backend.marginals(batch.grammar, batch.scores, groups)
        rows = span_rows(batch.padded_length)
        found = []
        for table, length in zip(by_row, batch.scores.lengths.tolist(), strict=True):
            is_span = np.triu(np.ones((length + 1, length + 1), np.float32), 1)
            found.append(table[rows[: length + 1, : length + 1]] * is_span[..., None])
        return found

    def _best(self, sentence: CheckedSentence, marginals: Array) -> Result | None:
        words = np.array(self._events.word_ids(sentence.tokens))
        verbs = np.append(0, self._events.is_verb[words].cumsum())
        whole = marginals.take(self._whole_groups, axis=2)
        whole_or_part = np.maximum(whole, marginals.take(self._part_groups, axis=2))
        first_threshold = self.config.lexicalized.threshold
        for threshold in (first_threshold, _RETRY_THRESHOLD_FACTOR * first_threshold):
            pruned = PrunedSentence(words, verbs, whole > threshold, whole_or_part > threshold)
            score, nodes = best_derivation(self._tables, pruned, self._tags, self._events.root)
            if len(nodes):
                outline = self._labeling.outline(nodes.tolist())
                (tree,) = trees_of_outlines([outline], sentence.tokens)
                return Result(sentence.tokens, tree, score)
        return None
