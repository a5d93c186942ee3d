"""Running patterns over many trees."""

import logging
from collections.abc import Callable, Mapping
from typing import TypeVar

from spanwise.errors import SpanwiseError
from spanwise.trees.function_tags import function_tags_of
from spanwise.trees.heads import HeadFinder
from spanwise.trees.labels import ROOT_LABELS, TRACE_TAG
from spanwise.trees.search.labels import TREGEX_ROOT, LabelTest
from spanwise.trees.search.matches import Match
from spanwise.trees.search.matching import Pattern
from spanwise.trees.search.nodes import Nodes
from spanwise.trees.tree import Tree

log = logging.getLogger(__name__)

Found = TypeVar("Found")


class CorpusSearch:
    """Searches one tree after another, and notes the patterns' labels that no tree has had.

    Each method takes a tree and its place, which an error will name. It answers for each pattern.
    """

    def __init__(self, patterns: Mapping[str, Pattern], heads: HeadFinder) -> None:
        self._patterns = patterns
        self._heads = heads
        tests = [test for pattern in patterns.values() for test in pattern.label_tests]
        self._unseen = {
            (label, test.uses_base): LabelTest(uses_base=test.uses_base, labels=(label,))
            for test in tests
            for label in test.labels
        }

    def counts(self, tree: Tree, place: str) -> dict[str, int]:
        """Count the matching nodes."""
        return self._run(Pattern.count, tree, place)

    def matches(self, tree: Tree, place: str) -> dict[str, list[Match]]:
        """List the matching nodes."""
        return self._run(Pattern.matches, tree, place)

    @property
    def unseen(self) -> set[tuple[str, bool]]:
        """The tests of labels that no tree has passed so far."""
        return set(self._unseen)

    def keep_unseen(self, unseen: set[tuple[str, bool]]) -> None:
        """Take in the `unseen` of a copy of this search, which has run on other trees."""
        self._unseen = {key: test for key, test in self._unseen.items() if key in unseen}

    def report(self, function_tags_option: str) -> None:
        """Give a notice of the labels that no tree had, since each may be a slip."""
        unseen = list(dict.fromkeys(label for label, _ in self._unseen))
        if not unseen:
            return
        advice = ""
        if TRACE_TAG in unseen:
            advice = "; search keeps empty elements only with --keep-traces"
        elif any(label.isupper() and function_tags_of(label) for label in unseen):
            advice = f"; labels have function tags only with {function_tags_option}"
        log.warning("no tree has the label or word %s%s", ", ".join(unseen), advice)

    def _run(
        self, find: Callable[[Pattern, Nodes], Found], tree: Tree, place: str
    ) -> dict[str, Found]:
        nodes = Nodes(tree, self._heads)
        if self._unseen:
            self._note_labels({*nodes.labels, TREGEX_ROOT if tree.label in ROOT_LABELS else ""})
        try:
            return {name: find(pattern, nodes) for name, pattern in self._patterns.items()}
        except SpanwiseError as error:
            raise SpanwiseError(f"{place}: {error}") from None

    def _note_labels(self, labels: set[str]) -> None:
        for key, test in list(self._unseen.items()):
            if any(map(test.__getitem__, labels)):
                self._unseen.pop(key, None)  # Threads of a cluster's worker share this.
