"""Choosing the weight and the bonus of a span model's grammar."""

import logging
from collections.abc import Sequence

from spanwise.kinds.span.decoder import SpanDecoder
from spanwise.kinds.span.forest.search import ForestSearch
from spanwise.kinds.span.grammar import GrammarTables, PhraseGrammar
from spanwise.kinds.span.labels import SpanLabels
from spanwise.parsing.config import Config
from spanwise.parsing.query import Query
from spanwise.parsing.results import Result
from spanwise.parsing.training_input import TrainingInput
from spanwise.text.sentences import check_sentence, joined

log = logging.getLogger(__name__)

_WEIGHT_WITHOUT_DEV = 0.25
# Each phrase costs log probability, so the bonus that makes up for it grows with the weight.
_BONUS_PER_WEIGHT = 2.0
_WEIGHTS_TRIED = (0.25, 0.15, 0.4, 0.6, 0.05, 0.0)
_FURTHER_WEIGHTS = (1.0, 1.6, 2.5, 4.0)
_BONUSES_PER_WEIGHT_TRIED = (2.0, 1.0, 3.0, 4.0)
# Fine-tuning keeps its model's values unless others gain this many brackets, since fewer is chance.
_LEAST_GAIN_IN_FINE_TUNING = 5


def with_chosen_weights(
    config: Config,
    data: TrainingInput,
    tables: GrammarTables,
    decoder: SpanDecoder,
    labels: SpanLabels,
) -> Config:
    """Set `span.grammar_weight` and `span.grammar_bonus`, where the config leaves them out.

    Args:
        config: The config of the run.
        data: Its data. The values that score best on the dev set are chosen.
        tables: The counted grammar.
        decoder: Runs the trained network, without a grammar.
        labels: The model's labels.
    """
    settings = _settings_to_try(config, data)
    weight, bonus = settings[0]
    limit = config.decoding.max_length
    dev = [gold for gold in data.dev if 0 < len(gold.tree.leaves()) <= limit]
    if dev and len(settings) > 1:
        grammar = PhraseGrammar(tables, labels, config.cleaning.rename_under)
        f1 = _dev_scores(settings, data._replace(dev=dev), grammar, decoder, labels)
        best = max(settings, key=f1.__getitem__)  # A tie goes to the first.
        # The search goes on for as long as the greatest weight is the best.
        for further in _FURTHER_WEIGHTS if config.span.grammar_weight is None else ():
            if best[0] == max(own for own, _ in settings) < further:
                pairs = _with_bonuses([further], config.span.grammar_bonus)
                f1 |= _dev_scores(pairs, data._replace(dev=dev), grammar, decoder, labels)
                settings += pairs
                best = max(settings, key=f1.__getitem__)
        brackets = sum(len(gold.tree.spans()) - 1 for gold in dev)
        gain = (f1[best] - f1[weight, bonus]) / 100 * brackets
        if not data.init or gain >= _LEAST_GAIN_IN_FINE_TUNING:
            weight, bonus = best
        message = "span.grammar_weight %g and span.grammar_bonus %g: dev F1 %.2f"
        log.info(message, weight, bonus, f1[weight, bonus])
    span = config.span.model_copy(update={"grammar_weight": weight, "grammar_bonus": bonus})
    return config.model_copy(update={"span": span})


def _settings_to_try(config: Config, data: TrainingInput) -> list[tuple[float, float]]:
    """List the pairs of a weight and a bonus. The first is the one to take with no dev set."""
    weight, bonus = config.span.grammar_weight, config.span.grammar_bonus
    first = _WEIGHT_WITHOUT_DEV, _WEIGHT_WITHOUT_DEV * _BONUS_PER_WEIGHT
    if data.init:
        # If that model has no grammar, the new trees alone may be too few to trust.
        earlier = Config.checked(data.init.config).span
        first = earlier.grammar_weight or 0.0, earlier.grammar_bonus or 0.0
    pairs = _with_bonuses(_WEIGHTS_TRIED if weight is None else [weight], bonus)
    if weight in (None, first[0]):
        pairs.insert(0, first if bonus is None else (first[0], bonus))
    return list(dict.fromkeys(pairs))


def _with_bonuses(weights: Sequence[float], bonus: float | None) -> list[tuple[float, float]]:
    """Pair each weight with the config's bonus, or else with each of those that are tried."""
    if bonus is not None:
        return [(own, bonus) for own in weights]
    return [(own, round(own * ratio, 6)) for own in weights for ratio in _BONUSES_PER_WEIGHT_TRIED]


def _dev_scores(
    settings: list[tuple[float, float]],
    data: TrainingInput,
    grammar: PhraseGrammar,
    decoder: SpanDecoder,
    labels: SpanLabels,
) -> dict[tuple[float, float], float]:
    """Return the dev F1 of each setting. They all search the same candidates."""
    sentences = [check_sentence(joined(gold.tree.leaves()), 0) for gold in data.dev]
    answers = decoder.decode(sentences, Query())
    # A sentence that runs out of memory is left out.
    parsed = [
        (gold, answer, candidates)
        for gold, answer, candidates in zip(
            data.dev, answers, decoder.candidates(sentences), strict=True
        )
        if isinstance(answer, Result) and candidates
    ]
    data = data._replace(dev=[gold for gold, _, _ in parsed])
    f1 = {(0.0, 0.0): data.dev_f1([answer.tree for _, answer, _ in parsed])}
    for setting in set(settings) - set(f1):
        search = ForestSearch(grammar.automaton(*setting))
        trees = []
        for _, answer, candidates in parsed:
            symbols, ends = search.forest(candidates).best_nodes
            trees += labels.labeling.build(symbols, ends, [answer.tokens], False)
        f1[setting] = data.dev_f1(trees)
    return f1
