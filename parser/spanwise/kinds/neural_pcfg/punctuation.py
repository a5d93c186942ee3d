"""Taking punctuation out of a sentence, and putting it back into the sentence's trees.

An induced grammar that sees punctuation builds its phrases around it, so the field leaves it out.
A mark goes back as high as it can: into the smallest phrase that has the words on both its sides.
"""

from bisect import bisect_left
from collections.abc import Sequence
from typing import Any

from spanwise.parsing.results import Result, replace_trees
from spanwise.text.sentences import CheckedSentence, Constraint, SentenceError
from spanwise.trees.labels import is_symbol
from spanwise.trees.tree import Tree, fold

PUNCTUATION_TAG = "PUNCT"
_SPOKEN_SIGNS = ("%", "&")  # These are read aloud as words.


def word_positions(tokens: Sequence[str], tags: Sequence[str | None] | None = None) -> list[int]:
    """List the tokens that are no punctuation. A given tag overrules the spelling."""
    tagged = zip(tokens, tags or [None] * len(tokens), strict=True)
    return [
        position
        for position, (token, tag) in enumerate(tagged)
        if (tag != PUNCTUATION_TAG if tag else token in _SPOKEN_SIGNS or not is_symbol(token))
    ]


def without_punctuation(sentence: CheckedSentence, kept: list[int]) -> CheckedSentence:
    """Return the sentence of the tokens at the `kept` positions, with its tags and constraints."""
    constraints = []
    for is_required, label, start, end in sentence.constraints:
        first, last = bisect_left(kept, start), bisect_left(kept, end)
        if first < last and _span_of(first, last, kept, len(sentence.tokens)) == (start, end):
            constraints.append(Constraint(is_required, label, first, last))
        elif is_required:
            cause = f"the span {start}-{end} cannot be a phrase, because of where this model "
            cause += "puts punctuation: only the whole sentence begins or ends with it"
            raise SentenceError(sentence.number, cause)
    tags = None
    if sentence.tags:
        tags = [None if (tag := sentence.tags[place]) == PUNCTUATION_TAG else tag for place in kept]
    tokens = [sentence.tokens[place] for place in kept]
    return CheckedSentence(sentence.number, tokens, tags, tuple(constraints))


def restore_punctuation(result: Result, tokens: list[str], kept: list[int]) -> None:
    """Turn the result of the tokens at the `kept` positions into one of all the `tokens`."""
    result.tokens = tokens
    replace_trees(result, lambda tree: _with_punctuation(tree, tokens, kept))
    if result.span_marginals is not None and result.tag_marginals is not None:
        result.span_marginals = {
            (label, *_span_of(start, end, kept, len(tokens))): probability
            for (label, start, end), probability in result.span_marginals.items()
        }
        of_word = dict(zip(kept, result.tag_marginals, strict=True))
        result.tag_marginals = [
            of_word.get(position, {PUNCTUATION_TAG: 1.0}) for position in range(len(tokens))
        ]


def _span_of(first: int, last: int, kept: list[int], length: int) -> tuple[int, int]:
    """Return the tokens of a span of words. The whole sentence takes the marks at its ends."""
    return (0, length) if last - first == len(kept) else (kept[first], kept[last - 1] + 1)


def _with_punctuation(tree: Tree, tokens: list[str], kept: list[int]) -> Tree:
    positions = iter(kept)

    def marks(start: int, end: int) -> list[Tree]:
        return [Tree(PUNCTUATION_TAG, [token]) for token in tokens[start:end]]

    def rebuild(node: Tree, parts: list[Any]) -> tuple[Tree, int, int]:
        """Take and return (subtree, its first token, the token after its last)."""
        if node.is_tag:
            position = next(positions)
            return Tree(node.label, [tokens[position]]), position, position + 1
        start, end = parts[0][1], parts[-1][2]
        if (start, end) == (kept[0], kept[-1] + 1):
            start, end = 0, len(tokens)
        children = []
        done = start
        for child, child_start, child_end in parts:
            children += [*marks(done, child_start), child]
            done = child_end
        return Tree(node.label, children + marks(done, end)), start, end

    return fold(tree, rebuild)[0]
