"""The ensemble, which recombines its members' best trees by their mean log-odds."""

import logging
import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from operator import itemgetter
from pathlib import Path
from typing import Self, TypeVar

from spanwise.chart.backends import Hardware
from spanwise.errors import SpanwiseError
from spanwise.kinds.ensemble.recombination import Forest, Production
from spanwise.kinds.loading import model_from_parts
from spanwise.parsing.config import Config
from spanwise.parsing.members import joined_parts, members_of
from spanwise.parsing.model import Model
from spanwise.parsing.model_file import ModelParts
from spanwise.parsing.query import Query
from spanwise.parsing.results import Answer, Result
from spanwise.parsing.training_input import TrainingInput
from spanwise.text.convention import with_quotes_of
from spanwise.text.sentences import CheckedSentence
from spanwise.trees.labels import base_label
from spanwise.trees.tree import ROOT

log = logging.getLogger(__name__)

Key = TypeVar("Key", bound=Hashable)

_PROPOSALS = 16  # Each member proposes this many trees. More gain little, and cost in proportion.
_LEAST_PROBABILITY = 1e-3  # A member gives 0 to whatever it has pruned, which would be a veto.
_SENTENCES_AT_ONCE = 512  # The members' trees and marginals are held for only so many.


class EnsembleModel(Model):
    """Parses with all its members. Its config has the first one's tokenizer and cleaning.

    Args:
        config: The config that `joined_parts` made.
        members: Each model, with a name for messages.
        hardware: Where the members run.
    """

    description = "an ensemble"
    query_options = frozenset({"exact", "k_best", "marginals"})

    def __init__(
        self, config: Config, members: Sequence[tuple[str, Model]], hardware: Hardware
    ) -> None:
        super().__init__(config, Hardware("cpu", threads=hardware.threads))
        self.hardware = hardware
        self._names, self._members = [name for name, _ in members], [own for _, own in members]
        for member in members:
            _check_member(member, members[0])
        self.known_tags = {tag for own in self._members for tag in own.known_tags}
        self.known_labels = {label for own in self._members for label in own.known_labels}
        self.known_words = [word for own in self._members for word in own.known_words]
        if all(own.gives_function_tags for own in self._members):
            roles = (own.known_function_tags for own in self._members)
            self.known_function_tags = sorted(set[str]().union(*roles))
        # An induced grammar's labels mean nothing to another model, so only the spans count.
        self.is_unsupervised = any(own.is_unsupervised for own in self._members)

    @classmethod
    def train(cls, config: Config, data: TrainingInput) -> Self:
        """Refuse, since the members are trained one by one."""
        raise SpanwiseError(
            "an ensemble is not trained; train its members, and combine them with --ensemble"
        )

    @classmethod
    def from_parts(cls, config: Config, parts: ModelParts, hardware: Hardware) -> Self:
        """Open the members. Whoever opens the ensemble has checked any code that they name."""
        folder = config.encoder.transformer
        members = []
        for name, own in members_of(parts):
            has_adapters = own.config.get("encoder", {}).get("adapter_rank")
            encoder = folder if has_adapters and folder and Path(folder).is_dir() else None
            limit = config.decoding.max_length
            members.append((name, model_from_parts(own, name, hardware, limit, encoder, True)))
        return cls(config, members, hardware)

    def to_parts(self) -> ModelParts:
        """Return the contents of all the members' files."""
        members = zip(self._names, self._members, strict=True)
        return joined_parts([(Path(name).name, own.to_parts()) for name, own in members])

    def use_integers(self) -> None:
        """Run the members' transformers in 8-bit integers."""
        takers = [own for own in self._members if own.config.encoder.transformer]
        for member in takers or self._members:  # Any other refuses.
            member.use_integers()

    def guess_tags(self, tokens: list[str]) -> list[str]:
        """Ask the first member."""
        return self._members[0].guess_tags(tokens)

    def decode(self, sentences: list[CheckedSentence], query: Query) -> list[Answer]:
        """Have each member give its marginals and its best trees, and combine those."""
        k_best = max(_PROPOSALS, query.k_best or 0)
        asked = replace(query, k_best=k_best, marginals=True, packs_trees=False)
        answers = []
        for first in range(0, len(sentences), _SENTENCES_AT_ONCE):
            piece = sentences[first : first + _SENTENCES_AT_ONCE]
            by_member = [
                list(member.parse_window(self._as_spelled_by(member, piece), asked))
                for member in self._members
            ]
            answers += [self._combined(results, query) for results in zip(*by_member, strict=True)]
        return answers

    def _as_spelled_by(
        self, member: Model, sentences: list[CheckedSentence]
    ) -> list[CheckedSentence]:
        """Show a member the double quotes of its own treebank."""
        if member.config.text.quotes == self.config.text.quotes:
            return sentences
        return [
            own._replace(tokens=with_quotes_of(own.source, member.config.text))
            if own.source
            else own
            for own in sentences
        ]

    def _combined(self, results: Sequence[Result], query: Query) -> Answer:
        """Combine the members' results for a sentence. One that has no parse has no vote."""
        parsed = [result for result in results if result.k_best]
        if not parsed:
            return results[0].status
        tokens = parsed[0].tokens
        forest = Forest(tokens, self._name_of)
        for result in parsed:
            for tree, _ in result.k_best or ():
                forest.add(tree)
        by_word = zip(*(result.tag_marginals or () for result in parsed), strict=True)
        tags = list(map(_mean, by_word))
        votes = list(map(self._marginals_by_name, parsed))
        cost = _log_odds(self.config.decoding.bracket_cost)

        @cache
        def bracket_gain(name: str, start: int, end: int, uses_above: int) -> float:
            # A marginal is an expected count, so a label's second use on a span gets the excess.
            odds = [_log_odds(own.get((name, start, end), 0.0) - uses_above) for own in votes]
            return sum(odds) / len(odds) - cost

        def gain_of(production: Production, start: int, end: int) -> float:
            names = [self._name_of(label) for label in production.phrases if label != ROOT]
            total = sum(
                bracket_gain(name, start, end, names[:place].count(name))
                for place, name in enumerate(names)
            )
            if production.tag is not None:
                total += math.log(max(tags[start].get(production.tag, 0.0), _LEAST_PROBABILITY))
            return total

        ranked = forest.best(query.k_best or 1, gain_of)
        result = Result(tokens, *ranked[0], k_best=ranked if query.k_best else None)
        if query.marginals:
            result.span_marginals = _mean([own.span_marginals or {} for own in parsed])
            result.tag_marginals = tags
        return result

    def _marginals_by_name(self, result: Result) -> dict[tuple[str, int, int], float]:
        totals: dict[tuple[str, int, int], float] = defaultdict(float)
        for (label, start, end), marginal in (result.span_marginals or {}).items():
            totals[self._name_of(label), start, end] += marginal
        return totals

    def _name_of(self, label: str) -> str:
        """Return what the members vote on, of a label that may have function tags."""
        if label == ROOT:
            return label
        return "" if self.is_unsupervised else base_label(label)


def _log_odds(probability: float) -> float:
    bounded = min(max(probability, _LEAST_PROBABILITY), 1 - _LEAST_PROBABILITY)
    return math.log(bounded / (1 - bounded))


def _mean(tables: Sequence[Mapping[Key, float]]) -> dict[Key, float]:
    """Average some tables of probabilities, where a missing key has 0. The likeliest is first."""
    totals: dict[Key, float] = defaultdict(float)
    for table in tables:
        for key, probability in table.items():
            totals[key] += probability / len(tables)
    return dict(sorted(totals.items(), key=itemgetter(1), reverse=True))


def _check_member(member: tuple[str, Model], first: tuple[str, Model]) -> None:
    (name, model), (first_name, first_model) = member, first
    if not {"marginals", "k_best"} <= model.query_options:
        raise SpanwiseError(
            f"{name}: {model.description} has no marginals, so cannot be in an ensemble"
        )
    own, other = (each.config.text.model_dump(exclude={"quotes"}) for each in (model, first_model))
    differences = [
        f"text.{key} is {other[key]!r} and {own[key]!r}" for key in own if own[key] != other[key]
    ]
    if type(model.tokenizer) is not type(first_model.tokenizer) and not differences:
        differences = ["their languages have different tokenizers"]
    if differences:
        raise SpanwiseError(
            f"{first_name} and {name} cut text differently, so cannot be in one ensemble: "
            + "; ".join(differences)
        )
    if model.config.cleaning != first_model.config.cleaning:
        message = "%s and %s cleaned their treebanks differently, so their brackets may disagree"
        log.warning(message, first_name, name)
