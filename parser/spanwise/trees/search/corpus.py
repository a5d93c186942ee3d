"""Running patterns over many trees."""

import logging
from collections.abc import Callable, Mapping
from typing import NamedTuple, TypeVar

from spanwise.errors import SpanwiseError
from spanwise.trees.function_tags import function_tags_of
from spanwise.trees.heads import HeadFinder
from spanwise.trees.labels import ROOT_LABELS, TRACE_TAG
from spanwise.trees.search.labels import TREGEX_ROOT, LabelTest
from spanwise.trees.search.matches import Match
from spanwise.trees.search.matching import Pattern, advice_on
from spanwise.trees.search.nodes import Nodes
from spanwise.trees.tree import Tree

log = logging.getLogger(__name__)

Found = TypeVar("Found")


class LabelNotes(NamedTuple):
    """What a search has noticed of its patterns' labels, each of which may be a slip."""

    unseen: set[tuple[str, bool]]  # The tests of labels that no tree has passed.
    missed: dict[str, str]  # As `Pattern.missed_labels` gives them.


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
        self._missed: dict[str, str] = {}

    def counts(self, tree: Tree, place: str) -> dict[str, int]:
        """Count the matching nodes."""
        return self._run(Pattern.count, tree, place)

    def matches(self, tree: Tree, place: str) -> dict[str, list[Match]]:
        """List the matching nodes."""
        return self._run(Pattern.matches, tree, place)

    @property
    def notes(self) -> LabelNotes:
        """What the trees so far have shown."""
        return LabelNotes(set(self._unseen), self._missed)

    def add_notes(self, notes: LabelNotes) -> None:
        """Take in the `notes` of a copy of this search, which has run on other trees."""
        self._unseen = {key: test for key, test in self._unseen.items() if key in notes.unseen}
        self._missed = notes.missed | self._missed

    def report(self, function_tags_option: str) -> None:
        """Give a notice of the labels that no tree had, and of those that missed tagged ones."""
        if self._missed:
            log.warning("%s", advice_on(self._missed))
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
        for pattern in self._patterns.values():
            self._missed = pattern.missed_labels(nodes) | self._missed
        try:
            return {name: find(pattern, nodes) for name, pattern in self._patterns.items()}
        except SpanwiseError as error:
            raise SpanwiseError(f"{place}: {error}") from None

    def _note_labels(self, labels: set[str]) -> None:
        for key, test in list(self._unseen.items()):
            if any(map(test.__getitem__, labels)):
                self._unseen.pop(key, None)  # Threads of a cluster's worker share this.
