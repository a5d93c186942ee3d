"""A grammar as text that reads back as the same grammar."""

import json
import re

import numpy as np

from spanwise.grammar.counts import GrammarCounts
from spanwise.grammar.splits import PARENT_MARK
from spanwise.written.rules.cfg import Cfg, Name, Names, Rule
from spanwise.written.rules.notation import RESERVED

_NEEDS_ESCAPE = re.compile(rf"[{RESERVED}]|^[@%]|(?<=-)>")


def spell(name: Name) -> str:
    if name.kind != "word":
        return "@" * (name.kind == "helper") + _NEEDS_ESCAPE.sub(r"\\\g<0>", name.text)
    for quote in "'\"":
        if quote not in name.text and name.text.isprintable():
            return f"{quote}{name.text}{quote}"
    return f"{{{json.dumps(name.text)}}}"


def spell_rule(grammar: Cfg, rule: Rule, dot: int | None = None) -> str:
    right = [spell(grammar.names[symbol]) for symbol in rule.right]
    if dot is not None:
        right.insert(dot, ".")
    return " ".join([spell(grammar.names[rule.left]), "->", *right])


def write_grammar(grammar: Cfg) -> str:
    """A rule a line. NLTK takes no exponent in a weight, so none is written."""
    lines = [f"%start {spell(grammar.names[grammar.start])}"]
    for rule in grammar.rules:
        weight = np.format_float_positional(rule.weight, trim="0")
        lines.append(spell_rule(grammar, rule) + f" [{weight}]" * grammar.weighted)
    return "\n".join(lines) + "\n"


def from_counts(counts: GrammarCounts) -> Cfg:
    """Relative frequencies, for words too: the notation has no way to guess unknown ones."""
    names, seen = Names(), counts.symbol_counts().tolist()
    for label, kind, marks, history in counts.symbols:
        text = label + "".join(m if m.startswith(PARENT_MARK) else f"~{m}" for m in marks)
        if kind == "part":
            names.fresh(f"{text}/{history[0]}{'_'.join(history[1:])}")
        else:
            names.fresh(text, "phrase")
    rows = [*counts.binary.tolist(), *counts.unary.tolist()]
    for word, tag, count in counts.lexical.tolist():
        rows.append([tag, names.number(Name(counts.words[word], "word")), count])
    root = counts.root
    rows.sort(key=lambda row: (row[0] != root, row[0]))
    rules = [Rule(left, tuple(right), count / seen[left]) for left, *right, count in rows]
    return Cfg(names.names, rules, root, True)
