"""The lexicalized PCFG, pruned by a counted one."""

from typing import Self

import numpy as np

from spanwise.chart.backends import Hardware
from spanwise.chart.backends.cpu.backend import cpu_backend
from spanwise.chart.layout import span_rows
from spanwise.errors import SpanwiseError
from spanwise.grammar.counts import GrammarCounts, count_treebank
from spanwise.kinds.lexicalized.chart import Sheet, best_derivation
from spanwise.kinds.lexicalized.events import EventCounts, count_events
from spanwise.kinds.lexicalized.tables import build_tables
from spanwise.kinds.pcfg.search import ChartBatch, GrammarSearch
from spanwise.parsing.config import Config
from spanwise.parsing.labeling import Labeling, tree_of
from spanwise.parsing.model_file import ModelParts
from spanwise.parsing.parser import Parser
from spanwise.parsing.queries import Answerer
from spanwise.parsing.results import Query, Result
from spanwise.parsing.training_input import TrainingInput
from spanwise.support.arrays import Array
from spanwise.text.sentences import CheckedSentence

PCFG_TREE = "no lexicalized parse, so this is the PCFG's tree"
_LOWER = 0.01  # The second try's threshold, against the first's.


class LexicalizedModel(Parser):
    _NAME, _OPTIONS, _TAKES_SPANS = "a lexicalized model", frozenset({"exact"}), False

    def __init__(
        self, config: Config, counts: GrammarCounts, events: EventCounts, hardware: Hardware
    ) -> None:
        super().__init__(config, hardware)
        self._search, self._events = GrammarSearch(counts, config.lexicon), events
        self._tables = build_tables(events, config.lexicalized.smoothing)
        self._labeling, groups = Labeling(events.symbols), self._search.labeling.groups
        self._tags = len(self._labeling.tag_groups)
        # Each symbol's group in the PCFG, and that of its unfinished phrases if it has any.
        whole = [groups[symbol.label, symbol.kind] for symbol in events.symbols]
        parts = [
            groups.get((s.label, "part"), n) for s, n in zip(events.symbols, whole, strict=True)
        ]
        self._groups = np.array([whole, parts])
        self._cpu = cpu_backend(hardware, config.decoding.batch_memory_mb << 20)

    @classmethod
    def _train(cls, config: Config, training_input: TrainingInput) -> Self:
        if config.grammar.binarize != "head":
            raise SpanwiseError('a lexicalized model needs grammar.binarize = "head"')
        counts = count_treebank(training_input.trees, config.grammar)
        events = count_events(
            training_input.trees, config.grammar, config.lexicalized.min_word_count
        )
        return cls(config, counts, events, training_input.hardware)

    @classmethod
    def _from_parts(cls, config: Config, parts: ModelParts, hardware: Hardware) -> Self:
        tables = parts.vocabularies, parts.tensors
        counts, events = GrammarCounts.from_parts(*tables), EventCounts.from_parts(*tables)
        return cls(config, counts, events, hardware)

    def _parts(self) -> ModelParts:
        ours, theirs = self._events.to_parts(), self._search.counts.to_parts()
        return ModelParts(self._config.model_dump(), ours[0] | theirs[0], ours[1] | theirs[1])

    def _guess_tags(self, tokens: list[str]) -> list[str]:
        return self._search.likeliest_tags(tokens)

    def _decode(self, jobs: list[CheckedSentence], query: Query) -> list[Result | str]:
        """Only full marginals run on another device; the sparse charts are serial work."""
        backend = self._backend if query.exact else self._cpu

        def solve(problem: ChartBatch) -> list[Result | str]:
            chosen, grammar, labeling, batch, pruning = problem
            if pruning:
                marginals = self._cpu.marginals_pruned(grammar, batch, pruning, labeling.group)
            else:
                by_row = backend.marginals(grammar, batch, labeling.group)[1]
                rows = span_rows(batch.tag_scores.shape[1])
                marginals = [
                    own[rows[: n + 1, : n + 1]] * np.tri(n + 1, k=-1, dtype="f4").T[..., None]
                    for own, n in zip(by_row, batch.lengths.tolist(), strict=True)
                ]
            found = list(map(self._best, chosen, marginals))
            if all(found):
                return [result for result in found if result]
            answerer = Answerer(backend, grammar, labeling, Query(), self._config)
            plain = answerer.answer(chosen, batch, pruning)
            for answer in plain:
                if isinstance(answer, Result):
                    answer.status = PCFG_TREE
            return [own or other for own, other in zip(found, plain, strict=True)]

        beam = None if query.exact else self._config.decoding.beam
        return self._search.run(backend, jobs, solve, beam, charts=2)

    def _best(self, job: CheckedSentence, marginals: Array) -> Result | None:
        """`marginals` is [start, end, group]."""
        options, words = self._config.lexicalized, np.array(self._events.word_ids(job.tokens))
        verbs = np.append(0, self._events.is_verb[words].cumsum())
        whole, part = (marginals.take(groups, axis=2) for groups in self._groups)
        for threshold in (options.threshold, _LOWER * options.threshold):
            sheet = Sheet(words, verbs, whole > threshold, np.maximum(whole, part) > threshold)
            score, nodes = best_derivation(self._tables, sheet, self._tags, self._events.root)
            if len(nodes):
                tree = tree_of(self._labeling.outline(nodes.tolist()), job.tokens)
                return Result(job.tokens, tree, score)
        return None
