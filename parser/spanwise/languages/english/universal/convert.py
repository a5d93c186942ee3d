"""Converting a tree with Penn's labels to Universal Dependencies, version 2.

1. Each word gets its lemma and its features (`lemmas.py`, `features.py`).
2. Fixed expressions and flat names are joined to their first words (`units.py`).
3. From the bottom up, each phrase gets its head from `head_table.py`, and its other children get
   their relations from `relation_table.py` (`phrases.py`).
4. Words that stand away from their place are moved there (`movement.py`).
5. Shared and unsaid subjects and objects are added (`enhanced.py`).
"""

from collections.abc import Iterator
from functools import lru_cache
from itertools import compress, count
from typing import NamedTuple

from spanwise.languages.english.universal import features, movement, units, word_lists
from spanwise.languages.english.universal.enhanced import ENHANCED_AT, enhance
from spanwise.languages.english.universal.lemmas import lemma_of
from spanwise.languages.english.universal.patterns import Features, interned
from spanwise.languages.english.universal.phrases import analyse
from spanwise.languages.english.universal.universal_tags import depends_on_relation, universal_tag
from spanwise.trees.labels import base_label
from spanwise.trees.tree import UNKNOWN_TAG, Tree
from spanwise.trees.universal.graph import NO_HEAD, Graph

# A phrase's label, the number of finished subtrees that come before it, and where it ends.
_Phrase = tuple[str, int, int]
_REVISITED = ENHANCED_AT | {"gap", "ccomp"}
_CONTRACTED = ("'s", "\u2019s", "s")  # Each may be "is" or "has".


class _Entry(NamedTuple):
    """What a word's form and tag say of it."""

    lemma: str
    upos: str
    features: Features
    may_start_unit: bool
    depends_on_relation: bool


def to_graph(tree: Tree) -> Graph:
    """Convert a tree that has no empty elements. Function tags help, but are not needed."""
    words, tags, phrases = _in_postorder(tree)
    if not words:
        return Graph([], [], [], [], [], [])
    entries = zip(*map(_entry, words, tags), strict=True)
    lemmas, upos, described, starts_unit, is_unsettled = map(list, entries)
    heads, relations = [NO_HEAD] * len(words), ["root"] * len(words)
    phrase_ends = [end for _, _, end in phrases] if "NNP" in tags else []
    for unit in units.units_at(compress(count(), starts_unit), words, lemmas, tags, phrase_ends):
        described[unit.start] = unit.features
        for word in range(unit.start + 1, unit.end):
            heads[word], relations[word] = unit.start, unit.relation
            described[word] = features.JOINED
    _attach_children(phrases, described, heads, relations)
    graph = Graph(words, lemmas, upos, tags, heads, relations)
    if revisited := list(compress(count(), map(_REVISITED.__contains__, relations))):
        movement.move_words(graph, revisited)
        enhance(graph, revisited)
    for word in compress(count(), is_unsettled):
        relation = relations[word]
        if relation == "aux" and words[word] in _CONTRACTED and _is_perfect(graph, heads[word]):
            lemmas[word] = "have"
        upos[word] = universal_tag(tags[word], lemmas[word], relation)
    return graph


def _is_perfect(graph: Graph, head: int) -> bool:
    return graph.tags[head] == "VBN" or any(
        graph.forms[word].lower() == "been" for word in graph.dependents[head]
    )


@lru_cache(maxsize=1 << 17)
def _entry(word: str, tag: str) -> _Entry:
    tag = base_label(tag)
    lemma = lemma_of(word, tag)
    is_adjective = tag == "NNP" and word.lower() in word_lists.ADJECTIVES_IN_NAMES
    found = features.of_word(lemma, "JJ" if is_adjective else tag)
    if tag == "VBZ" and word in _CONTRACTED:
        found = interned(found | {"contracted"})
    return _Entry(
        lemma,
        universal_tag(tag, lemma),
        found,
        units.may_start_unit(word, tag),
        depends_on_relation(tag, lemma),
    )


def _in_postorder(tree: Tree) -> tuple[list[str], list[str], list[_Phrase]]:
    """List the words, their tags, and the phrases that have words, children before parents."""
    words: list[str] = []
    tags: list[str] = []
    phrases: list[_Phrase] = []
    finished = 0  # The subtrees that are complete, and whose parents are not.
    above: list[tuple[str, int, Iterator[Tree | str]]] = []
    sisters: Iterator[Tree | str] = iter((tree,))
    while True:
        for node in sisters:
            if isinstance(node, str):
                words.append(node)
                tags.append(UNKNOWN_TAG)
            elif len(children := node.children) == 1 and isinstance(word := children[0], str):
                words.append(word)
                tags.append(node.label)
            else:
                above.append((node.label, finished, sisters))
                sisters = iter(children)
                break
            finished += 1
        else:
            if not above:
                return words, tags, phrases
            label, before, sisters = above.pop()
            if finished > before:
                phrases.append((label, before, len(words)))
                finished = before + 1


def _attach_children(
    phrases: list[_Phrase], of_words: list[Features], heads: list[int], relations: list[str]
) -> None:
    """Fill in the head and the relation of the head word of each child that is no head itself."""
    # The features and the head word of each finished subtree.
    described: list[Features] = []
    head_words: list[int] = []
    position = 0
    for label, before, end in phrases:
        while position < end:
            described.append(of_words[position])
            head_words.append(position)
            position += 1
        of_phrase, head, arcs = analyse(label, *described[before:])
        if len(described) > before + 1:  # An only child stays the head.
            children = head_words[before:]
            for child, governor, relation in arcs:
                word = children[child]
                heads[word] = children[governor]
                relations[word] = relation
            head_words[before:] = (children[head],)
        described[before:] = (of_phrase,)
