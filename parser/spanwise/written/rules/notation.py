"""Reading a grammar from text. docs/grammars.md describes the notation."""

import json
import logging
import re
from collections.abc import Iterable, Iterator
from itertools import chain, groupby, islice
from typing import NamedTuple, NoReturn

from spanwise.errors import SpanwiseError
from spanwise.written.rules.cfg import Cfg, Name, Names, Rule, check_size
from spanwise.written.rules.course_formats import NUMBER, CourseRule, weight_first, weight_last
from spanwise.written.rules.patterns import Pattern, expand

log = logging.getLogger(__name__)

RESERVED = r"""\s'"|\[\](){}*+?#\\→‘’“”"""  # noqa: RUF001 - word processors curl quotes
_TOKEN = re.compile(
    rf"""\s*(?:
      (?P<comment>\#.*|$)
    | (?P<more>\\\s*$)
    | (?P<arrow>-+>|→)
    | (?P<word>'[^']*'|"[^"]*"|‘[^’]*’|“[^”]*”)
    | (?P<json>\{{"(?:[^"\\]|\\.)*"\}})
    | \[\s*(?P<weight>[-+]?(?:\d[\d.,]*|\.\d+)(?:[eE][-+]?\d+)?(?:\s*(?:/\s*[\d.]+|%))?)\s*\]
    | ;\s*(?P<last_weight>{NUMBER})(?=\s*(?:\#|$))
    | (?P<sign>[|\[\]()*+?])
    | (?P<name>(?:(?!--?>|;\s*{NUMBER}\s*(?:\#|$))[^{RESERVED}]|\\\S)+(?:'+(?![^\s|\])*+?→-]))?)
    | (?P<other>.))""",  # noqa: RUF001
    re.VERBOSE,
)
_FEATURES = re.compile(r"\[(?:[^\]]*=|[-+][A-Za-z])")
_VARIABLE = re.compile(r"\?[A-Za-z]")  # The ?x of S/?x.
_BARE_WEIGHT = re.compile(r"(?:[:<@]|[pP]=)?(0?[.,]\d+|1\.0+|[\d.]+[eE]-\d+)[>,;]?")
_OPENS_RULE = re.compile(r"\s*+[^\s>]+?\s*+(-+>|→)")
_CLOSERS = {"(": ")", "[": "]"}
_MAX_NESTING = 100
_EMPTY = Name("ε", "phrase")


class _Token(NamedTuple):
    kind: str
    text: str
    line: int
    column: int


class _Alternative(NamedTuple):
    pattern: Pattern
    weight: float | None
    where: _Token


class GrammarFile(NamedTuple):
    """A grammar as it was read, with the place in its file of each nonterminal."""

    grammar: Cfg
    places: dict[int, str]  # The file, line and column of its first rule, or else its first use.
    has_relative_weights: bool  # Whether its format leaves the weights to be normalized.


def read_grammar(
    lines: Iterable[str], name: str, optional_parentheses: bool = False, bare_words: bool = False
) -> GrammarFile:
    """Read a grammar from the lines of a file. `name` is the file's name, for messages."""
    return _Reader(name, optional_parentheses, bare_words).read(lines)


def is_rule_beside(line: str, grammar: Cfg) -> bool:
    """Say whether a line is another rule for a grammar, and could be none of its sentences."""
    if all(word in grammar.word_ids for word in line.split()):
        return False
    if rule := weight_first(line):
        left, _ = rule.left
        return left not in grammar.word_ids and any(name.text == left for name in grammar.names)
    arrow = _OPENS_RULE.match(line)
    return arrow is not None and arrow[1] not in grammar.word_ids


def _course_tokens(rule: CourseRule, line: int) -> list[_Token]:
    def symbol(text: str, column: int) -> _Token:
        is_quoted = len(text) > 2 and text[0] == text[-1] and text[0] in "'\""
        if is_quoted:
            return _Token("word", text, line, column)
        return _Token("name", re.sub(r"^[@%]|\\", r"\\\g<0>", text), line, column)

    weight, column = rule.weight
    left = symbol(*rule.left)
    right = [symbol(*piece) for piece in rule.right]
    ending = [_Token("weight", weight, line, column), _Token("end", "", line, column)]
    return [left, left._replace(kind="arrow"), *right, *ending]


def _with_bare_words(statements: Iterable[list[_Token]]) -> Iterator[list[_Token]]:
    """Turn each name that has no rule into a word."""
    whole = []
    for number, statement in enumerate(statements):
        check_size(number)
        whole.append(statement)
    symbols = {_EMPTY.text, *(statement[0].text for statement in whole)}
    for first, *rest in whole:
        is_rule = not first.text.startswith("%")
        for place, token in enumerate(rest):
            if is_rule and token.kind == "name" and token.text not in symbols:
                rest[place] = token._replace(kind="word", text=f"'{_unescaped(token.text)}'")
        yield [first, *rest]


def _unescaped(name: str) -> str:
    return re.sub(r"\\(.)", r"\1", name) if "\\" in name else name


class _Reader:
    """A recursive-descent parser for the notation, which takes one statement at a time."""

    def __init__(self, name: str, optional_parentheses: bool, bare_words: bool) -> None:
        self._name = name
        self._optional_parentheses = optional_parentheses
        self._bare_words = bare_words
        self._has_relative_weights = False
        self._warned_of_parentheses = False
        self._names = Names()
        self._alternatives: dict[int, list[_Alternative]] = {}
        self._first_use: dict[int, _Token] = {}
        self._first_rule: dict[int, _Token] = {}
        self._start: _Token | None = None
        self._tokens: list[_Token] = []  # The rest of the current statement, in reverse.

    def read(self, lines: Iterable[str]) -> GrammarFile:
        left = None
        statements = self._statements(lines)
        first = list(islice(statements, 1))  # It shows whether the weights come first.
        statements = chain(first, statements)
        if self._bare_words:
            statements = _with_bare_words(statements)
        for number, statement in enumerate(statements):
            check_size(number)
            self._tokens = statement[::-1]
            if statement[0].kind == "name" and statement[0].text.startswith("%"):
                self._directive()
                continue
            if [token.kind for token in statement] == ["name", "weight", "end"]:
                self._set_start(statement[0])  # Some courses write TOP ; 1.0
                continue
            if left is None or not self._takes("|"):
                left = self._left_side()
            self._alternatives.setdefault(left, []).extend(self._right_sides())
        if not self._alternatives:
            raise SpanwiseError(f"{self._name}: holds no rules")
        where = self._start or next(iter(self._first_rule.values()))
        start = self._symbol(where)
        if start not in self._alternatives:
            self._fail(where, f"the start symbol {where.text} has no rules")
        if self._names.names[start].kind == "helper":
            self._fail(where, f"the start symbol cannot be a helper, as {where.text} is")
        weighted = self._is_weighted()
        rules = [rule for left in self._alternatives for rule in self._rules(left, weighted)]
        places = {s: self._place(t) for s, t in (self._first_use | self._first_rule).items()}
        grammar = Cfg(self._names.names, rules, start, weighted)
        return GrammarFile(grammar, places, self._has_relative_weights)

    def _statements(self, lines: Iterable[str]) -> Iterator[list[_Token]]:
        """Yield the tokens of each line, followed by an "end" token. A backslash joins lines."""
        tokens: list[_Token] = []
        number, line = 0, ""
        for number, line in enumerate(lines, 1):
            if not tokens and (rule := self._course_rule(line)):
                yield _course_tokens(rule, number)
                continue
            for match in _TOKEN.finditer(line):
                kind = match.lastgroup or ""
                token = _Token(
                    kind.removeprefix("last_"), match[kind], number, match.start(kind) + 1
                )
                if kind == "comment" and tokens:
                    self._refuse_bare_weights(tokens)
                    yield [*tokens, token._replace(kind="end")]
                    tokens = []
                if kind in ("comment", "more"):
                    break
                if kind == "other":
                    is_quote = token.text in "'\"‘“"  # noqa: RUF001
                    self._fail(token, "this quote is never closed" if is_quote else None)
                self._refuse_other_notations(token, line, match.end())
                tokens.append(token)
        if tokens:
            yield [*tokens, _Token("end", "", number, len(line) + 1)]

    def _refuse_bare_weights(self, tokens: list[_Token]) -> None:
        """Refuse a probability beside other symbols, which would pass for a name or for a word."""
        if any(token.kind == "weight" for token in tokens):
            return
        for _, group in groupby(tokens, lambda token: token.text == "|" or token.kind == "arrow"):
            symbols = [token for token in group if token.kind != "sign"]
            for token in (symbols[0], symbols[-1]) if len(symbols) > 1 else ():
                if token.kind == "name" and (found := _BARE_WEIGHT.fullmatch(token.text)):
                    self._fail(
                        token,
                        f"a weight goes in square brackets at the end, so write [{found[1]}]; if "
                        "this is a word, put it in quotes",
                    )

    def _course_rule(self, line: str) -> CourseRule | None:
        may_have_weights_first = self._has_relative_weights or not self._alternatives
        if may_have_weights_first and (rule := weight_first(line)):
            self._has_relative_weights = self._bare_words = True
            return rule
        return weight_last(line) if self._bare_words else None

    def _refuse_other_notations(self, token: _Token, line: str, end: int) -> None:
        """Explain what other tools allow. `end` is where the token ends in its line."""
        has_variable = token.text.endswith("/") and _VARIABLE.match(line, end)
        if token.kind == "name" and (has_variable or _FEATURES.match(line, end)):
            self._fail(token, "feature structures, as in NLTK's .fcfg, are not supported")
        quote = token.text[-1:]
        goes_on = line[end : end + 1].isalnum() or line[end : end + 1] == quote
        if token.kind == "word" and token.text.endswith(f"\\{quote}") and goes_on:
            others = "single" if quote == '"' else "double"
            self._fail(token, f"a backslash does not escape a quote; use {others} quotes here")

    def _directive(self) -> None:
        first, *rest = self._tokens[::-1]
        if first.text == "%" and rest[0].text == "start":
            rest = rest[1:]
        elif first.text != "%start":
            self._fail(first, "the only directive is %start; a comment begins with #")
        if [token.kind for token in rest] != ["name", "end"]:
            self._fail(first, "%start takes one nonterminal")
        self._set_start(rest[0], first)

    def _set_start(self, symbol: _Token, directive: _Token | None = None) -> None:
        if self._start and self._start.text != symbol.text:
            self._fail(directive or symbol, f"line {self._start.line} already gave a start symbol")
        self._start = symbol

    def _left_side(self) -> int:
        token = self._tokens.pop()
        if token.kind != "name":
            self._fail(token, f"a rule begins with a nonterminal, not {token.text}")
        if (arrow := self._tokens.pop()).kind != "arrow":
            self._fail(arrow, f"expected -> after {token.text}")
        left = self._symbol(token)
        self._first_rule.setdefault(left, token)
        return left

    def _right_sides(self) -> Iterator[_Alternative]:
        while True:
            where = self._tokens[-1]
            weight = None
            pattern = self._sequence(0)
            if self._tokens[-1].kind == "weight":
                weight = self._weight(self._tokens.pop())
            yield _Alternative(pattern, weight, where)
            if not self._takes("|"):
                break
        if (token := self._tokens[-1]).kind == "arrow":
            self._fail(token, "a second arrow; give each rule a line of its own")
        elif token.kind != "end":
            self._fail(token, None if weight is None else "expected | or a new line after a weight")

    def _sequence(self, depth: int) -> Pattern:
        parts: list[Pattern | int] = []
        while (token := self._tokens[-1]).kind in ("name", "word", "json") or self._opens(token):
            self._tokens.pop()
            part = self._group(token, depth + 1) if token.kind == "sign" else self._symbol(token)
            if isinstance(part, int) and not self._names.names[part].text:
                log.warning("%s: an empty word is read as no word at all", self._place(token))
                part = Pattern("sequence", ())
            for operator in ("?", "*", "+"):
                if self._takes(operator):
                    part = Pattern(operator, [part])
                    break
            parts.append(part)
        return Pattern("sequence", parts)

    def _group(self, opener: _Token, depth: int) -> Pattern:
        if depth > _MAX_NESTING:
            self._fail(opener, f"groups may nest {_MAX_NESTING} deep at most")
        first = self._tokens[-1]
        members = [self._sequence(depth)]
        while self._takes("|"):
            members.append(self._sequence(depth))
        if self._tokens[-1].kind == "weight":
            self._fail(self._tokens[-1], "a weight belongs to a whole alternative, not to a group")
        if not self._takes(_CLOSERS[opener.text]):
            self._fail(opener, f"this {opener.text} is never closed")
        group = Pattern("|", members)
        is_bare = opener.text == "(" and self._tokens[-1].text not in ("?", "*", "+")
        if opener.text == "[" or (is_bare and self._optional_parentheses):
            return Pattern("?", [group])
        # Parentheses round a single sequence change nothing, so the writer meant something else.
        if is_bare and len(members) == 1 and not self._warned_of_parentheses:
            self._warned_of_parentheses = True
            inside = first.text if len(members[0].parts) == 1 else f"({first.text} ...)"
            log.warning(
                "%s: parentheses only group, so %s is required; to make it optional write %s?, or "
                "use --optional-parentheses (in Python, optional_parentheses=True)",
                *(self._place(opener), inside, inside),
            )
        return group

    def _symbol(self, token: _Token) -> int:
        if token.kind == "word":
            return self._names.number(Name(token.text[1:-1], "word"))
        if token.kind == "json":
            try:
                word = json.loads(token.text[1:-1])
                word.encode()  # An escape may stand for half of a character.
            except ValueError:
                self._fail(token, "this is not a JSON string of whole characters")
            return self._names.number(Name(word, "word"))
        text = _unescaped(token.text)
        is_helper = token.text.startswith("@") and len(text) > 1
        symbol = self._names.number(Name(text[1:], "helper") if is_helper else Name(text, "phrase"))
        self._first_use.setdefault(symbol, token)
        return symbol

    def _weight(self, token: _Token) -> float:
        try:
            above, _, below = token.text.replace("%", "/100").partition("/")
            weight = float(above) / float(below or 1)
        except (ValueError, ZeroDivisionError):
            weight = -1
        if not 0 <= weight < 1e300:
            self._fail(token, f"a weight is a number of 0 or more, such as 0.25, not {token.text}")
        return weight

    def _is_weighted(self) -> bool:
        every = [entry for entries in self._alternatives.values() for entry in entries]
        bare = [entry.where for entry in every if entry.weight is None]
        if 0 < len(bare) < len(every):
            self._fail(bare[0], "this alternative has no weight, but others do")
        return not bare

    def _rules(self, left: int, weighted: bool) -> Iterable[Rule]:
        """Turn the alternatives of one symbol into plain rules."""
        # The symbol "ε" stands for nothing, unless the grammar gives it rules of its own.
        empty = self._names.ids.get(_EMPTY)
        if empty in self._alternatives:
            empty = None
        weights: dict[tuple[int, ...], float] = {}
        for pattern, weight, where in self._alternatives[left]:
            symbols = [part for part in pattern.parts if isinstance(part, int)]
            if len(symbols) < len(pattern.parts):
                return self._expanded_rules(left, weighted, empty)
            right = tuple(symbol for symbol in symbols if symbol != empty)
            if right in weights:
                fate = "their weights are added" if weighted else "it counts once"
                log.warning("%s: this rule repeats another; %s", self._place(where), fate)
            weights[right] = 1.0 if weight is None else weights.get(right, 0) + weight
        return [Rule(left, right, weight) for right, weight in weights.items()]

    def _expanded_rules(self, left: int, weighted: bool, empty: int | None) -> list[Rule]:
        """Add the rules of a symbol whose alternatives have options, repeats or groups."""

        def without_empty(part: Pattern | int) -> Pattern:
            if isinstance(part, int):
                return Pattern("sequence", [] if part == empty else [part])
            return Pattern(part.operator, [without_empty(inner) for inner in part.parts])

        patterns = [
            (without_empty(pattern), 1.0 if weight is None else weight)
            for pattern, weight, _ in self._alternatives[left]
        ]
        where = self._first_rule[left]
        if not any(weight for _, weight in patterns):  # These would leave no rule to check.
            self._fail(where, f"the weights of {where.text} sum to 0, not 1")
        try:
            return list(expand(left, patterns, self._names, weighted))
        except SpanwiseError as error:
            self._fail(where, f"{where.text}: {error}")

    def _opens(self, token: _Token) -> bool:
        return token.kind == "sign" and token.text in _CLOSERS

    def _takes(self, sign: str) -> bool:
        """Consume the next token if it is this sign, and say whether it was."""
        token = self._tokens[-1]
        if token.kind != "sign" or token.text != sign:
            return False
        self._tokens.pop()
        return True

    def _place(self, token: _Token) -> str:
        return f"{self._name}:{token.line}:{token.column}"

    def _fail(self, token: _Token, cause: str | None) -> NoReturn:
        raise SpanwiseError(f"{self._place(token)}: {cause or f'unexpected {token.text}'}")
