"""Finding the nodes of a tree that match a pattern.

The first pass works on whole sets of nodes, from the pattern's innermost descriptions outwards, and
ignores names. For a pattern with no names, that is the answer. Otherwise a second pass backtracks
from each node that is left, to bind the names and to check the back-references.
"""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import compress

from spanwise.errors import SpanwiseError
from spanwise.trees.function_tags import function_tags_of
from spanwise.trees.heads import HeadFinder
from spanwise.trees.labels import ROOT_LABELS, base_label
from spanwise.trees.search.labels import TREGEX_ROOT
from spanwise.trees.search.matches import Match
from spanwise.trees.search.nodes import Nodes
from spanwise.trees.search.pattern import Condition, Group, NodePattern, Related, descriptions_in
from spanwise.trees.search.relations import RELATIONS, Step, follow_chains, with_sisters
from spanwise.trees.search.syntax import read_pattern
from spanwise.trees.tree import Tree

# A name maps to its node. A regex variable, whose key begins with %, maps to its text.
Bindings = dict[str, int | str]


class Pattern:
    """A pattern that has been read, and can be run on any number of trees."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._condition = read_pattern(text)
        described = descriptions_in(self._condition, with_negated=False)
        self.names = list(dict.fromkeys(node.name for node in described if node.name))
        self.label_tests = [node.label for node in descriptions_in(self._condition)]
        literal = [
            label for test in self.label_tests if not test.uses_base for label in test.labels
        ]
        # Someone who writes NP-SBJ somewhere in a pattern means a bare NP where they write that.
        tagged = {base_label(label) for label in literal if function_tags_of(label)}
        self._bare_labels = frozenset(filter(str.isupper, literal)) - tagged
        self._binding: set[Condition] = set()  # The conditions that the second pass must enter.
        self._inexact: set[Condition] = set()  # Those for which the first pass may keep too much.
        self._classify(self._condition)

    def __reduce__(self) -> tuple[type["Pattern"], tuple[str]]:
        return Pattern, (self._text,)

    def _classify(self, condition: Condition) -> None:
        described = descriptions_in(condition)
        if any(node.looks_back for node in described):
            self._inexact.add(condition)
        if any(node.looks_back or node.name for node in described):
            self._binding.add(condition)
            owner = condition.target if isinstance(condition, Related) else condition
            for part in owner.conditions:
                self._classify(part)

    def missed_labels(self, nodes: Nodes) -> dict[str, str]:
        """Map each label of the pattern, such as NP, to one that it misses, such as NP-SBJ."""
        joined = " ".join(nodes.labels) if self._bare_labels else ""
        if not any(f"{label}-" in joined for label in self._bare_labels):  # As for most trees.
            return {}
        labels = {item.label for item in nodes.items if isinstance(item, Tree)}
        return {
            base_label(label): label
            for label in sorted(labels, reverse=True)
            if base_label(label) in self._bare_labels and function_tags_of(label)
        }

    def count(self, nodes: Nodes) -> int:
        """Count the matching nodes of a tree."""
        return len(self._find(nodes, binds=self._condition in self._inexact))

    def matches(self, nodes: Nodes) -> list[Match]:
        """List the matching nodes of a tree, parents first and from left to right."""

        def match_of(node: int, bound: Bindings) -> Match:
            named = {
                key: match_of(value, {}) for key, value in bound.items() if isinstance(value, int)
            }
            return Match(nodes.items[node], nodes.starts[node], nodes.ends[node], named)

        found = self._find(nodes, binds=self._condition in self._binding)
        return [match_of(node, bound) for node, bound in found]

    def _find(self, nodes: Nodes, binds: bool) -> list[tuple[int, Bindings]]:
        nodes.steps = 0
        search = _Search(nodes, self._binding, self._inexact)
        candidates = sorted(search.keep(self._condition, set(range(len(nodes.items)))))
        if not binds:
            return [(node, {}) for node in candidates]
        tried = ((node, next(search.bind(self._condition, node, {}), None)) for node in candidates)
        return [(node, bound) for node, bound in tried if bound is not None]


_cached_pattern = lru_cache(maxsize=64)(Pattern)


def search_tree(tree: Tree, pattern: str, heads: HeadFinder) -> list[Match]:
    """List the nodes of one tree that match a pattern's text, which is compiled only once."""
    if not isinstance(pattern, str):
        raise SpanwiseError(f"a pattern is a string, not {type(pattern).__name__}")
    compiled, nodes = _cached_pattern(pattern), Nodes(tree, heads)
    if missed := compiled.missed_labels(nodes):
        warnings.warn(advice_on(missed), stacklevel=_first_frame_outside())
    return compiled.matches(nodes)


def advice_on(missed: dict[str, str]) -> str:
    """Explain what `Pattern.missed_labels` has found."""
    bare, tagged = min(missed.items())
    written = ", ".join(f"@{label}" for label in sorted(missed))
    return (
        f"as in Tregex, {bare} does not match {tagged}; to take any function tags, write {written}"
    )


def _first_frame_outside() -> int:
    """Count the frames up to the user's call, which may have been to a tree or to a result."""
    level, frame = 1, inspect.currentframe()
    while frame and (frame := frame.f_back) and frame.f_globals["__name__"].startswith("spanwise."):
        level += 1
    return level


class _Search:
    """The two passes over one tree."""

    def __init__(self, nodes: Nodes, binding: set[Condition], inexact: set[Condition]) -> None:
        self._nodes = nodes
        self._binding = binding
        self._inexact = inexact
        self._candidates: dict[NodePattern, set[int]] = {}
        self._sources: dict[Related, set[int]] = {}

    def keep(self, condition: Condition, given: set[int]) -> set[int]:
        """Return those of the given nodes that meet a condition, if names are ignored."""
        if not given:
            return given
        if isinstance(condition, Related):
            return given & self._sources_of(condition)
        if condition.operator == "|":
            return set().union(*(self.keep(choice, given) for choice in condition.conditions))
        if condition.operator == "&":
            return self._keep_all(condition.conditions, given)
        if condition.operator == "!" and condition not in self._inexact:
            return given - self._keep_all(condition.conditions, given)
        return given

    def _keep_all(self, conditions: list[Condition], given: set[int]) -> set[int]:
        for condition in conditions:
            given = self.keep(condition, given)
        return given

    def _candidates_of(self, pattern: NodePattern) -> set[int]:
        if pattern not in self._candidates:
            labels = self._nodes.labels
            every = range(len(labels))
            if pattern.is_root:
                found = set(every[1:] if pattern.label.is_negated else every[:1])
            elif pattern.same_node_as or pattern.same_label_as:
                found = set(every)
            else:
                found = set(compress(every, map(pattern.label.__getitem__, labels)))
                test = pattern.label
                if test.names_root and labels[0] in ROOT_LABELS and test.find(TREGEX_ROOT):
                    found = found - {0} if test.is_negated else found | {0}
            self._candidates[pattern] = self._keep_all(pattern.conditions, found)
        return self._candidates[pattern]

    def _sources_of(self, related: Related) -> set[int]:
        """Find the nodes from which a relation leads to a candidate, by going backwards."""
        if related not in self._sources:
            targets = self._candidates_of(related.target)
            if related.relation is RELATIONS["=="]:
                return targets
            if related.relation is RELATIONS[":"]:  # One target serves every node.
                targets = {min(targets)} if targets else targets
            if related.relation is RELATIONS["$"]:
                sources = with_sisters(self._nodes, targets)
            else:
                sources = set(self._reach(related, related.relation.backward, targets))
            self._sources[related] = sources
        return self._sources[related]

    def _reach(self, related: Related, step: Step, starts: Iterable[int]) -> Iterator[int]:
        nodes = self._nodes
        if not related.relation.repeats:
            return (node for start in starts for node in step(nodes, start))
        through = self._candidates_of(related.through) if related.through else None
        return follow_chains(step, nodes, starts, through)

    def bind(self, condition: Condition, node: int, bound: Bindings) -> Iterator[Bindings]:
        """Yield each way to add to the bindings so that a node meets a condition."""
        self._nodes.count_steps(1)
        if not self.keep(condition, {node}):
            return
        if condition not in self._binding:
            yield bound
        elif isinstance(condition, Group):
            yield from self._bind_group(condition, node, bound)
        else:
            target = condition.target
            candidates = self._candidates_of(target)
            for other in self._reach(condition, condition.relation.forward, [node]):
                self._nodes.count_steps(1)
                if (
                    other in candidates
                    and (more := self._bind_node(target, other, bound)) is not None
                ):
                    yield from self._bind_all(target.conditions, other, more)

    def _bind_group(self, group: Group, node: int, bound: Bindings) -> Iterator[Bindings]:
        if group.operator == "|":
            for choice in group.conditions:
                yield from self.bind(choice, node, bound)
            return
        ways = self._bind_all(group.conditions, node, bound)
        first = next(ways, None)
        if first is None and group.operator != "&":
            yield bound
        elif first is not None and group.operator != "!":
            yield first
            yield from ways

    def _bind_all(
        self, conditions: list[Condition], node: int, bound: Bindings
    ) -> Iterator[Bindings]:
        # The stack holds the untried ways of meeting the first 0, 1, 2, ... conditions.
        stack = [iter([bound])]
        while stack:
            way = next(stack[-1], None)
            if way is None:
                stack.pop()
            elif len(stack) > len(conditions):
                yield way
            else:
                stack.append(self.bind(conditions[len(stack) - 1], node, way))

    def _bind_node(self, pattern: NodePattern, node: int, bound: Bindings) -> Bindings | None:
        """Check a description's back-references, and add its name and its variables."""
        test = pattern.label
        label = self._nodes.labels[node]
        if name := pattern.same_node_as or pattern.same_label_as:
            other = bound.get(name)  # An optional node may be missing.
            is_same = other == node
            if pattern.same_label_as and isinstance(other, int):
                is_same = test.spellings(label)[0] == test.spellings(self._nodes.labels[other])[0]
            if is_same == test.is_negated:
                return None
        more = dict(bound)
        for group, variable in pattern.variables:
            text = (test.find(label) or test.find(TREGEX_ROOT))[group] or ""
            if more.setdefault(f"%{variable}", text) != text:
                return None
        if pattern.name:
            more[pattern.name] = node
        return more
