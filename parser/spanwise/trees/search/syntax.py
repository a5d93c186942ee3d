"""Reading the text of a Tregex pattern, by recursive descent."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from spanwise.errors import SpanwiseError
from spanwise.trees.search.java_regex import compile_java_regex
from spanwise.trees.search.labels import LabelTest
from spanwise.trees.search.pattern import Condition, Group, NodePattern, Related
from spanwise.trees.search.relations import CHAIN_SIGNS, RELATIONS, Relation, nth_child, nth_word

_ALL_CHILDREN = "<..."
_SIGNS = sorted([*RELATIONS, _ALL_CHILDREN], key=len, reverse=True)
_RELATION = re.compile(rf"(<<<|<|>)\s*(-?\d{{1,9}})|{'|'.join(map(re.escape, _SIGNS))}")
_CONDITION_AHEAD = re.compile(r"[\s!?\[(]*+(?:[<>$.,:]|==)")
_NOT_IN_LABEL = r"\s()@!#%&=?\[\]><~.,$:{};|"
_ONE_LABEL = rf"[^{_NOT_IN_LABEL}]+"
_LABELS = re.compile(rf"(?![/\d]){_ONE_LABEL}(?:\|{_ONE_LABEL})*")
_REGEX = re.compile(r"/((?:\\.|[^/\\])*+)/")
_NAME = re.compile(r"[^\W\d][\w-]*")
_NAMING = re.compile(r"=(?!=)")
_VARIABLE = re.compile(rf"#(\d{{1,9}})%({_NAME.pattern})")
_BLANKS = re.compile(r"\s*")
_DEEPEST_NESTING = 100
_AS_REGEX = r"write a label with digits first or with punctuation as a regex, such as /^PRP\$$/"


class PatternError(SpanwiseError):
    """A pattern that cannot be read. `position` is the offset of the fault in its `text`."""

    def __init__(self, text: str, position: int, cause: str) -> None:
        super().__init__(text, position, cause)
        self.text, self.position, self.cause = text, position, cause

    def __str__(self) -> str:
        shown, pointer = re.sub(r"\s", " ", self.text), " " * self.position + "^"
        return f"the pattern, column {self.position + 1}: {self.cause}\n  {shown}\n  {pointer}"


def read_pattern(text: str) -> Condition:
    """Read a pattern as a condition that each matching node meets."""
    return _Reader(text).whole_pattern()


def begins_with_condition(text: str) -> bool:
    """Say whether some text begins with a relation, and so can only go on with a pattern."""
    return _CONDITION_AHEAD.match(text) is not None


class _Reader:
    def __init__(self, text: str) -> None:
        self._text = text
        self._at = 0
        self._depth = 0
        self._names: set[str] = set()  # Those that a back-reference may use at this point.

    def whole_pattern(self) -> Condition:
        """Read `node conditions | node conditions | ...`."""
        choices: list[Condition] = []
        while not choices or self._take("|"):
            self._names = set()
            choices.append(Related(RELATIONS["=="], self._node_with_conditions()))
        if self._skip_blanks() < len(self._text):
            raise self._expected("a relation such as < or $, or the end of the pattern")
        return Group("|", choices)

    def _node_with_conditions(self) -> NodePattern:
        node = self._node()
        if self._has_condition_at(self._at):
            node.conditions.append(self._any_of())
        return node

    def _node(self) -> NodePattern:
        if self._take("("):
            with self._brackets(")"):
                return self._node_with_conditions()
        node = self._description()
        while variable := self._match(_VARIABLE):
            groups = node.label.regex.groups if node.label.regex else -1
            if int(variable[1]) > groups or node.label.is_negated:
                raise self._error(f"there is no regex group {variable[1]} here", variable.start())
            node.variables.append((int(variable[1]), variable[2]))
        if self._match(_NAMING):
            node.name = self._name(is_new=True)
        return node

    def _description(self) -> NodePattern:
        is_negated = self._take("!")
        uses_base = self._take("@")
        node = NodePattern(LabelTest(is_negated, uses_base))
        if self._take("~"):
            node.same_label_as = self._name(is_new=False)
        elif self._match(_NAMING):
            node.same_node_as = self._name(is_new=False)
        elif found := self._match(_REGEX):
            node.label = LabelTest(is_negated, uses_base, regex=self._regex(found))
        elif found := self._match(_LABELS):
            labels = tuple(found[0].split("|"))
            self._check_labels(labels, found)
            node.is_root = found[0] == "_ROOT_"
            if found[0] not in ("__", "_ROOT_"):
                node.label = LabelTest(is_negated, uses_base, labels)
        elif self._text.startswith("/", self._at):
            raise self._error("this regex has no closing /", self._at)
        else:
            raise self._expected("a label, a /regex/ or __", _AS_REGEX)
        return node

    def _check_labels(self, labels: tuple[str, ...], found: re.Match[str]) -> None:
        """Refuse the notations of Tregex's relatives, which would silently match nothing."""
        for label in labels:
            if len(labels) > 1 and (label in ("__", "_ROOT_") or label.startswith("/")):
                raise self._error("| can join only plain labels; use one regex", found.start())
            if label == "*":
                raise self._error(r"any node is __, and a star is /^\*$/", found.start())
            if label.startswith(('"', "i@")) and len(label) > 1:
                raise self._error("labels in quotes are not supported; use a regex", found.start())

    def _regex(self, found: re.Match[str]) -> Any:
        try:
            return compile_java_regex(found[1])
        except ValueError as error:
            cause, offset = error.args
            raise self._error(f"bad regex: {cause}", found.start(1) + offset) from None

    def _name(self, is_new: bool) -> str:
        found = self._match(_NAME)
        if not found:
            raise self._expected("a name")
        name = found[0]
        if is_new and name in self._names:
            cause = f"a node is already named {name!r}; to mean that node, write only ={name}"
            raise self._error(cause, found.start())
        if not is_new and name not in self._names:
            raise self._error(f"no earlier node is named {name!r}", found.start())
        self._names.add(name)
        return name

    def _any_of(self) -> Condition:
        """Read `conditions | conditions | ...`. Different choices may use the same name."""
        before = set(self._names)
        choices = [self._all_of()]
        while self._text.startswith("|", self._skip_blanks()):
            if not self._has_condition_at(self._at + 1):
                break
            self._take("|")
            named, self._names = self._names, set(before)
            choices.append(self._all_of())
            self._names |= named
        return choices[0] if len(choices) == 1 else Group("|", choices)

    def _all_of(self) -> Condition:
        conditions = [self._condition()]
        while self._take("&") or self._has_condition_at(self._at):
            conditions.append(self._condition())
        return conditions[0] if len(conditions) == 1 else Group("&", conditions)

    def _condition(self) -> Condition:
        for operator in "!?":
            if self._take(operator):
                before = set(self._names)
                with self._brackets(""):
                    group = Group(operator, [self._condition()])
                if operator == "!":  # A node that must not exist cannot be referred to later.
                    self._names = before
                return group
        for opening, closing in ("[]", "()"):
            if self._take(opening):
                with self._brackets(closing):
                    return self._any_of()
        return self._related()

    def _related(self) -> Condition:
        sign = self._match(_RELATION)
        if not sign:
            raise self._expected("a relation such as < or $")
        if sign[0] == _ALL_CHILDREN:
            return self._all_children()
        if self._text.startswith(tuple("<>$.,:#'"), self._at) and not self._is_clitic_ahead():
            written = re.match(r"[<>$.,:#'+-]+", self._text[sign.start() :])
            cause = f"the relation {written[0] if written else sign[0]} is not supported"
            raise self._error(cause, sign.start())
        through = None
        if sign[0] in CHAIN_SIGNS:
            through = self._chain_description()
            if through.looks_back:
                raise self._error("a chain cannot refer to a named node", sign.start())
        return Related(self._relation_of(sign), self._node(), through)

    def _chain_description(self) -> NodePattern:
        """Read the (VP), [VP] or /VP/ that follows a sign such as <+."""
        for opening, closing in ("()", "[]"):
            if self._take(opening):
                with self._brackets(closing):
                    return self._description()
        if not self._text.startswith(("/", "!/"), self._at):
            raise self._expected("'('")
        return self._description()

    def _is_clitic_ahead(self) -> bool:
        """Whether a word such as 's follows, and not the rest of tgrep's relation <'."""
        return self._text[self._at] == "'" and self._text[self._at + 1 : self._at + 2].isalpha()

    def _relation_of(self, sign: re.Match[str]) -> Relation:
        if not sign[1]:
            return RELATIONS[sign[0]]
        number = int(sign[2])
        if number == 0:
            raise self._error("children and words count from 1, or from -1", sign.start(2))
        if sign[1] == "<<<":
            return nth_word(number)
        return nth_child(number) if sign[1] == "<" else nth_child(number).inverse()

    def _all_children(self) -> Condition:
        """Read `{ A ; B }` as: the first child is A, the second is B, and there is no third."""
        conditions: list[Condition] = []
        self._require("{")
        with self._brackets("}"):
            while not conditions or self._take(";"):
                child = nth_child(len(conditions) + 1)
                conditions.append(Related(child, self._node_with_conditions()))
        one_more = Related(nth_child(len(conditions) + 1), NodePattern(LabelTest()))
        return Group("&", [*conditions, Group("!", [one_more])])

    @contextmanager
    def _brackets(self, closing: str) -> Iterator[None]:
        self._depth += 1
        if self._depth > _DEEPEST_NESTING:
            raise self._error(f"a pattern may be nested {_DEEPEST_NESTING} deep at most", self._at)
        yield
        self._require(closing)
        self._depth -= 1

    def _has_condition_at(self, position: int) -> bool:
        return _CONDITION_AHEAD.match(self._text, position) is not None

    def _skip_blanks(self) -> int:
        blanks = _BLANKS.match(self._text, self._at)
        self._at = blanks.end() if blanks else self._at
        return self._at

    def _match(self, token: re.Pattern[str]) -> re.Match[str] | None:
        found = token.match(self._text, self._skip_blanks())
        if found:
            self._at = found.end()
        return found

    def _take(self, sign: str) -> bool:
        is_next = self._text.startswith(sign, self._skip_blanks())
        if is_next:
            self._at += len(sign)
        return is_next

    def _require(self, sign: str) -> None:
        if not self._take(sign):
            raise self._expected(repr(sign))

    def _expected(self, wanted: str, advice: str = "") -> SpanwiseError:
        rest = self._text[self._skip_blanks() :].split()
        cause = f"expected {wanted}, but " + (f"found {rest[0]!r}" if rest else "the pattern ends")
        return self._error(f"{cause}; {advice}" if advice else cause, self._at)

    def _error(self, cause: str, position: int) -> SpanwiseError:
        return PatternError(self._text, position, cause)
