"""A sentence's Universal Dependencies, as columns for the package and as words for users."""

from collections.abc import Container, Sequence
from typing import NamedTuple

from spanwise.trees.dependencies import whole_word

NO_HEAD = -1  # The head of the root.
SUBJECTS = frozenset({"nsubj", "nsubj:pass", "nsubj:outer", "csubj", "csubj:pass", "csubj:outer"})

Arc = tuple[int, str]  # A word's head, and its relation to that head.


class Word(NamedTuple):
    """One word of a sentence, with its Universal Dependencies.

    Attributes:
        text: The word as it was typed.
        lemma: Its dictionary form.
        upos: Its universal part-of-speech tag, such as NOUN.
        tag: Its tag in the tree, such as NNS.
        head: The position of the word that it depends on, from 0. The root has None.
        relation: Its relation to that word, such as nsubj.
        enhanced: All its (head, relation) pairs in the enhanced graph, which is CoNLL-U's DEPS.
        char_start: The offset of its first character, or None if the sentence came as tokens.
        char_end: The offset after its last character, or None likewise.
    """

    text: str
    lemma: str
    upos: str
    tag: str
    head: int | None
    relation: str
    enhanced: tuple[tuple[int | None, str], ...]
    char_start: int | None
    char_end: int | None


class Graph:
    """The basic tree and the enhanced graph of one sentence. A word is its position, from 0."""

    __slots__ = ("dependents", "enhanced", "forms", "heads", "lemmas", "relations", "tags", "upos")

    def __init__(
        self,
        forms: list[str],
        lemmas: list[str],
        upos: list[str],
        tags: list[str],
        heads: list[int],
        relations: list[str],
    ) -> None:
        self.forms = forms
        self.lemmas = lemmas
        self.upos = upos
        self.tags = tags
        self.heads = heads
        self.relations = relations
        # The arcs of each word that has other ones than its basic arc alone.
        self.enhanced: dict[int, list[Arc]] = {}
        # Each list is in the order of the sentence. The last is that of NO_HEAD.
        self.dependents: list[list[int]] = [[] for _ in range(len(heads) + 1)]
        for word, head in enumerate(heads):
            self.dependents[head].append(word)

    def dependent(self, head: int, relations: Container[str]) -> int | None:
        """Find a word's first dependent with one of some relations, in the basic tree."""
        for word in self.dependents[head]:
            if self.relations[word] in relations:
                return word
        return None

    def has(self, head: int, relations: Container[str]) -> bool:
        """Say whether a word has a dependent with one of some relations, in the basic tree."""
        return self.dependent(head, relations) is not None

    def attach(self, word: int, head: int, relation: str) -> None:
        """Give a word another place in the basic tree."""
        self.dependents[self.heads[word]].remove(word)
        self.dependents[head] = sorted([*self.dependents[head], word])
        self.heads[word], self.relations[word] = head, relation

    def arcs(self, word: int) -> list[Arc]:
        """List a word's arcs in the enhanced graph, in the order that CoNLL-U asks for."""
        return sorted(self.enhanced.get(word) or [(self.heads[word], self.relations[word])])

    def add_arc(self, word: int, head: int, relation: str) -> None:
        """Add an arc to the enhanced graph, unless the two words are joined already."""
        arcs = self.arcs(word)
        if word != head and all(other != head for other, _ in arcs):
            self.enhanced[word] = [*arcs, (head, relation)]

    def whole_word(
        self, position: int, offsets: Sequence[Sequence[int]] | None, within: tuple[int, int]
    ) -> tuple[str, str, int, int]:
        """Return the form, the lemma and the tokens of a word that hyphens may have cut up."""
        start, end = whole_word(self.forms, self.tags, offsets, position, within)
        parts = [
            self.lemmas[part] if part == position or self.tags[part] == "NNP" else form.lower()
            for part, form in enumerate(self.forms[start:end], start)
        ]
        return "".join(self.forms[start:end]), "".join(parts), start, end

    def word(self, position: int, offsets: Sequence[tuple[int, int]] | None) -> Word:
        """Describe one word for users."""
        return Word(
            self.forms[position],
            self.lemmas[position],
            self.upos[position],
            self.tags[position],
            _or_none(self.heads[position]),
            self.relations[position],
            tuple((_or_none(head), relation) for head, relation in self.arcs(position)),
            *(offsets[position] if offsets else (None, None)),
        )


def _or_none(head: int) -> int | None:
    return None if head == NO_HEAD else head
