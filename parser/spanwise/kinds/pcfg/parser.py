"""The counted PCFG."""

from typing import Self

from spanwise.chart.backends import Hardware
from spanwise.grammar.counts import GrammarCounts, count_treebank
from spanwise.kinds.pcfg.search import ChartBatch, GrammarSearch
from spanwise.parsing.config import Config
from spanwise.parsing.model_file import ModelParts
from spanwise.parsing.parser import Parser
from spanwise.parsing.queries import Answerer
from spanwise.parsing.results import CHART_OPTIONS, Query, Result
from spanwise.parsing.training_input import TrainingInput
from spanwise.text.sentences import CheckedSentence


class PcfgModel(Parser):
    _NAME, _OPTIONS = "a PCFG", CHART_OPTIONS

    def __init__(self, config: Config, counts: GrammarCounts, hardware: Hardware) -> None:
        super().__init__(config, hardware)
        self._search = GrammarSearch(counts, config.lexicon)

    @classmethod
    def _train(cls, config: Config, training_input: TrainingInput) -> Self:
        return cls(
            config, count_treebank(training_input.trees, config.grammar), training_input.hardware
        )

    @classmethod
    def _from_parts(cls, config: Config, parts: ModelParts, hardware: Hardware) -> Self:
        return cls(config, GrammarCounts.from_parts(parts.vocabularies, parts.tensors), hardware)

    def _parts(self) -> ModelParts:
        return ModelParts(self._config.model_dump(), *self._search.counts.to_parts())

    def _guess_tags(self, tokens: list[str]) -> list[str]:
        return self._search.likeliest_tags(tokens)

    def _decode(self, jobs: list[CheckedSentence], query: Query) -> list[Result | str]:
        def solve(p: ChartBatch) -> list[Result | str]:
            answerer = Answerer(self._backend, p.grammar, p.labeling, query, self._config)
            return answerer.answer(p.jobs, p.batch, p.pruning)

        prunes = query.may_prune and self._search.gains_from_pruning
        beam = self._config.decoding.beam if prunes else None
        return self._search.run(self._backend, jobs, solve, beam, 1 + query.needs_outside)
