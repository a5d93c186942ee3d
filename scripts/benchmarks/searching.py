"""Searching a treebank, against NLTK's tgrep."""

import time
from functools import partial

import nltk

import spanwise
from benchmarks.measure import median_seconds, show
from benchmarks.setting import Setting

# Both read these patterns alike.
_PATTERNS = ("NP < PP", "NP << VP", "MD .. VBN", "NP < (PP < (IN < of))")


def searching(setting: Setting) -> None:
    """Each searches the training trees, which it has read beforehand."""
    from nltk.tgrep import tgrep_nodes  # Without pyparsing, this import prints a warning.

    began = time.perf_counter()
    ours = list(spanwise.read_trees(setting.train))
    reading = time.perf_counter() - began
    theirs = [nltk.ParentedTree.convert(tree.to_nltk()) for tree in ours]

    def count_ours(pattern: str) -> int:
        return sum(len(tree.search(pattern)) for tree in ours)

    def count_theirs(pattern: str) -> int:
        return sum(map(len, tgrep_nodes(pattern, theirs)))

    rows = []
    for pattern in _PATTERNS:
        seconds, count = median_seconds(partial(count_ours, pattern), 0)
        their_seconds, their_count = median_seconds(partial(count_theirs, pattern), 0)
        rows.append(
            [f"`{pattern}`", count, their_count, seconds, their_seconds, their_seconds / seconds]
        )
    title = f"Searching {len(ours)} trees, which took {reading:.1f} s to read and clean"
    show(title, ["Pattern", "Matches", "tgrep's", "Seconds", "tgrep's", "Ratio"], rows)
