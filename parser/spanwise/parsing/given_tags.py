"""Fitting the tags that users give to the tags that a model has."""

import logging
from collections import Counter
from collections.abc import Collection, Mapping

from spanwise.text.sentences import CheckedSentence
from spanwise.trees.labels import base_label

log = logging.getLogger(__name__)

# Taggers and treebanks spell these tags in different ways. The likelier spelling comes first.
_SPELLINGS = [
    ["-LRB-", "(", "-LSB-", "[", "-LCB-", "{"],
    ["-RRB-", ")", "-RSB-", "]", "-RCB-", "}"],
]
_SHOWN_TAGS = 8


def fit_given_tags(
    sentences: list[CheckedSentence], known: Collection[str], renamed: Mapping[str, str], keep: bool
) -> list[CheckedSentence]:
    """Respell each tag that the model lacks, or else leave its word free and warn of that.

    Args:
        sentences: The sentences of a window.
        known: The model's tags.
        renamed: How the model's training trees had their labels renamed.
        keep: Whether a tag that the model lacks stays on its word, for the model to ignore.
    """
    freed: Counter[str] = Counter()

    def fit(tag: str | None) -> str | None:
        if tag is None or tag in known:
            return tag
        base = base_label(str(tag))
        others = next((spellings for spellings in _SPELLINGS if tag in spellings), [])
        found = next(
            (spelling for spelling in (renamed.get(base, base), *others) if spelling in known), None
        )
        if found is None:
            freed[tag] += 1
            return tag if keep else None
        return found

    fitted = [
        sentence._replace(tags=list(map(fit, sentence.tags))) if sentence.tags else sentence
        for sentence in sentences
    ]
    if freed:
        counts = ", ".join(f"{tag!r} ({count})" for tag, count in freed.most_common(_SHOWN_TAGS))
        if len(freed) > _SHOWN_TAGS:
            counts += " and others"
        outcome = "treats them as untagged" if keep else "chooses one"
        message = "%d word(s) have a tag that the model lacks, so it %s: %s"
        log.warning(message, freed.total(), outcome, counts)
    return fitted
