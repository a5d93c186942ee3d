"""Writing a grammar as text that reads back as the same grammar."""

import json
import re

import numpy as np

from spanwise.grammar.counts import GrammarCounts
from spanwise.grammar.splits import PARENT_MARK
from spanwise.written.rules.cfg import Cfg, Name, Names, Rule
from spanwise.written.rules.course_formats import NUMBER
from spanwise.written.rules.notation import RESERVED

# At the end of a line, a semicolon before a number would be read as a weight.
_NEEDS_ESCAPE = re.compile(rf"[{RESERVED}]|^[@%]|(?<=-)>|;(?=(?:{NUMBER})?$)")


def spell(name: Name) -> str:
    """Write a symbol as the notation needs it, with quotes around a word and @ before a helper."""
    if name.kind != "word":
        escaped = _NEEDS_ESCAPE.sub(r"\\\g<0>", name.text)
        return f"@{escaped}" if name.kind == "helper" else escaped
    for quote in "'\"":
        if quote not in name.text and name.text.isprintable():
            return f"{quote}{name.text}{quote}"
    return f"{{{json.dumps(name.text)}}}"


def spell_rule(grammar: Cfg, rule: Rule, dot: int | None = None) -> str:
    """Write a rule without its weight. If `dot` is given, a dot stands before that child."""
    right = [spell(grammar.names[symbol]) for symbol in rule.right]
    if dot is not None:
        right.insert(dot, ".")
    return " ".join([spell(grammar.names[rule.left]), "->", *right])


def write_grammar(grammar: Cfg) -> str:
    """Write a grammar with one rule on each line."""
    lines = [f"%start {spell(grammar.names[grammar.start])}"]
    for rule in grammar.rules:
        line = spell_rule(grammar, rule)
        if grammar.weighted:  # NLTK cannot read a weight that has an exponent.
            line += f" [{np.format_float_positional(rule.weight, trim='0')}]"
        lines.append(line)
    return "\n".join(lines) + "\n"


def from_counts(counts: GrammarCounts) -> Cfg:
    """Turn treebank counts into a grammar whose weights are their relative frequencies.

    The words are not smoothed, because the notation has no way to describe unknown words.
    """
    names = Names()
    seen = counts.symbol_counts().tolist()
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
