"""Training, saving and parsing with the counted PCFG."""

from typing import Self

from spanwise.chart.backends import Hardware
from spanwise.chart.batching import Started, finished
from spanwise.grammar.counts import GrammarCounts, count_treebank
from spanwise.kinds.pcfg.search import GrammarSearch
from spanwise.kinds.pcfg.surprisal import reporting_progress, surprisals_of
from spanwise.parsing.chart_queries import ChartBatch, answer_query
from spanwise.parsing.config import Config
from spanwise.parsing.model import Model
from spanwise.parsing.model_file import ModelParts
from spanwise.parsing.query import CHART_OPTIONS, Query
from spanwise.parsing.results import Answer, fallback_result
from spanwise.parsing.training_input import TrainingInput
from spanwise.text.sentences import CheckedSentence, SentenceError


class ModelWithPcfg(Model):
    """A model that searches a counted PCFG. Its constructor calls `_use_counts`."""

    def _use_counts(self, counts: GrammarCounts) -> None:
        self.search = GrammarSearch(counts, self.config.lexicon)
        self.known_tags = self.search.labeling.tag_groups
        self.known_labels = self.search.labeling.phrase_groups

    def pcfg_counts(self) -> GrammarCounts:
        """Return the PCFG."""
        return self.search.counts

    def guess_tags(self, tokens: list[str]) -> list[str]:
        """Give each word its most frequent tag."""
        return self.search.likeliest_tags(tokens)


class PcfgModel(ModelWithPcfg):
    """A PCFG whose rule probabilities are relative frequencies in a treebank."""

    description = "a PCFG"
    query_options = CHART_OPTIONS | {"surprisal"}
    gains_from_gpu = False  # A GPU cannot prune, and so does little better than one core.

    def __init__(self, config: Config, counts: GrammarCounts, hardware: Hardware) -> None:
        super().__init__(config, hardware)
        self._use_counts(counts)
        self.known_words = counts.words

    @classmethod
    def train(cls, config: Config, data: TrainingInput) -> Self:
        """Count the rules of the training trees."""
        counts = count_treebank(data.weighted_trees(config.seed), config.grammar, config.heads)
        return cls(config, counts, data.hardware)

    @classmethod
    def from_parts(cls, config: Config, parts: ModelParts, hardware: Hardware) -> Self:
        """Derive the probabilities again from the saved counts."""
        return cls(config, GrammarCounts.from_parts(parts.vocabularies, parts.tensors), hardware)

    def to_parts(self) -> ModelParts:
        """Return the config and the counts."""
        return ModelParts(self.config.model_dump(), *self.search.counts.to_parts())

    def decode(self, sentences: list[CheckedSentence], query: Query) -> list[Answer]:
        """Search the chart, with pruning if the query allows it and the grammar gains from it."""
        surprisals: dict[int, list[float]] = {}  # By sentence number, from its latest attempt.

        def solve(batch: ChartBatch) -> Started[Answer]:
            if not query.surprisal:
                return answer_query(self.backend, batch, query, self.config)
            with reporting_progress(batch.sentences[0]):
                answers = finished(answer_query(self.backend, batch, query, self.config))
                found = surprisals_of(self.backend, batch, answers)
            surprisals.update(zip((own.number for own in batch.sentences), found, strict=True))
            return answers

        if query.surprisal and (sentence := next((s for s in sentences if s.constraints), None)):
            raise SentenceError(
                sentence.number, "surprisal cannot be had with constraints on spans"
            )
        prunes = query.may_prune and self.search.gains_from_pruning
        beam = self.config.decoding.beam if prunes else None
        answers = self.search.run(self.backend, sentences, solve, beam, query.charts_needed)
        for index, (sentence, answer) in enumerate(zip(sentences, answers, strict=True)):
            if sentence.number in surprisals:
                # The words before the one that failed still have their surprisal.
                if isinstance(answer, str):
                    tags = self.guess_tags(sentence.tokens)
                    answer = answers[index] = fallback_result(sentence, tags, answer, query)
                answer.surprisal = surprisals[sentence.number]
        return answers
