"""Noticing when a treebank's words, tags or labels look as if they were misread."""

import logging
import re
from collections import Counter

from spanwise.trees.labels import base_label
from spanwise.trees.tree import Tree

log = logging.getLogger(__name__)

_SAMPLE_TREES = 2000
_FEWEST_WORDS = 20
_MOST_TAGS = 1000
_MOST_LABELS = 200
_JOINING_SIGNS = "-/|_="
_NOTABLE_SHARE_OF_TAGS = 0.02  # Even Penn files have a few stray tags such as NNS-4.
_OPENING = re.compile(r"\((\s*+)([^\s()]++)\s*+(\(?)")


def lacks_labels(text: str) -> bool:
    """Say whether some trees seem to have only words in their brackets, as in ( Old dogs )."""
    openings = _OPENING.findall(text)
    words = sum(first != first.upper() for _, first, _ in openings)
    is_spaced = all(blank for blank, _, _ in openings)
    has_no_phrase = not any(inner for _, _, inner in openings) and re.search(r"\(\s*\(", text)
    return 2 * words > len(openings) and bool(is_spaced or has_no_phrase)


class MisreadCheck:
    """Looks at the first trees of a treebank, before and after they are cleaned."""

    def __init__(self) -> None:
        self._trees = 0
        self._words: Counter[str] = Counter()
        self._tags: set[str] = set()
        self._labels: set[str] = set()
        self._written_tags: Counter[str] = Counter()

    def add(self, written: Tree, cleaned: Tree) -> None:
        """Count one tree."""
        self._trees += 1
        if self._trees > _SAMPLE_TREES:
            return
        leaves = [node for node in cleaned.subtrees() if node.is_tag]
        words = {str(node.children[0]) for node in leaves}
        self._words.update(str(node.children[0]) for node in leaves)
        self._tags.update(node.label for node in leaves)
        self._labels.update(base_label(label) for label, _, _ in cleaned.spans())
        kept = (node for node in written.subtrees() if node.is_tag and node.children[0] in words)
        self._written_tags.update(node.label for node in kept)

    def report(self, name: str, cuts_tags: bool) -> None:
        """Warn of what was noticed. `name` is the first file."""
        total = self._words.total()
        for sign in _JOINING_SIGNS:
            joined = Counter({word: n for word, n in self._words.items() if sign in word[1:-1]})
            if total >= _FEWEST_WORDS and joined.total() > total / 2:
                log.warning(
                    "%s: most words hold a '%s', such as %r; if a lemma or a tag is attached, "
                    "see --dialect or data.dialect",
                    *(name, sign, joined.most_common(1)[0][0]),
                )
        if len(self._tags) > _MOST_TAGS:
            log.warning(
                "%s: there are at least %d different tags; if they hold features or lemmas, "
                "see --dialect or data.dialect",
                *(name, len(self._tags)),
            )
        if len(self._labels) > _MOST_LABELS:
            log.warning(
                "%s: there are at least %d different phrase labels, such as %s; if some are "
                "lemmas or other notes, remove those brackets, or list them in cleaning.unwrap",
                *(
                    name,
                    len(self._labels),
                    max(self._labels, key=lambda label: (len(label), label)),
                ),
            )
        cut = Counter({tag: n for tag, n in self._written_tags.items() if base_label(tag) != tag})
        if cuts_tags and cut.total() > _NOTABLE_SHARE_OF_TAGS * total:
            example = cut.most_common(1)[0][0]
            log.warning(
                "%s: tags such as %s are cut to %s; --keep-whole-tags or cleaning.keep_whole_tags "
                "keeps them",
                *(name, example, base_label(example)),
            )
