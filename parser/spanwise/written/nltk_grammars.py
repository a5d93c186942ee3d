"""Converting grammars to and from NLTK's."""

from typing import Any

import nltk

from spanwise.errors import SpanwiseError
from spanwise.written.rules.cfg import Cfg, Name, Names, Rule


def to_nltk(grammar: Cfg) -> Any:
    """Convert a grammar. NLTK cannot hide symbols, so helpers show, with @ before their names."""

    def convert(name: Name) -> Any:
        if name.kind == "word":
            return name.text
        return nltk.Nonterminal(f"@{name.text}" if name.kind == "helper" else name.text)

    symbols = [convert(name) for name in grammar.names]
    sides = [(symbols[rule.left], [symbols[s] for s in rule.right]) for rule in grammar.rules]
    if not grammar.weighted:
        return nltk.CFG(symbols[grammar.start], [nltk.Production(*rule) for rule in sides])
    pairs = zip(sides, grammar.rules, strict=True)
    rules = [nltk.ProbabilisticProduction(*sides, prob=rule.weight) for sides, rule in pairs]
    return nltk.PCFG(symbols[grammar.start], rules)


def from_nltk(grammar: Any) -> Cfg:
    """Convert an `nltk.CFG` or `nltk.PCFG`. A name that begins with @ becomes a helper."""
    if not isinstance(grammar, nltk.CFG) or isinstance(grammar, nltk.grammar.FeatureGrammar):
        raise SpanwiseError(f"expected an nltk.CFG or nltk.PCFG, not {type(grammar).__name__}")
    names = Names()
    weighted = isinstance(grammar, nltk.PCFG)

    def number(symbol: Any) -> int:
        if not isinstance(symbol, nltk.Nonterminal):
            return names.number(Name(str(symbol), "word"))
        text = str(symbol)
        is_helper = text.startswith("@") and len(text) > 1 and symbol != grammar.start()
        return names.number(Name(text[1:], "helper") if is_helper else Name(text, "phrase"))

    weights: dict[tuple[int, tuple[int, ...]], float] = {}
    for rule in grammar.productions():
        sides = number(rule.lhs()), tuple(map(number, rule.rhs()))
        weights[sides] = weights.get(sides, 0) + rule.prob() if weighted else 1.0
    rules = [Rule(*sides, weight) for sides, weight in weights.items()]
    return Cfg(names.names, rules, number(grammar.start()), weighted)
