"""Who did what to whom: a verb with its arguments."""

from typing import Literal, NamedTuple


class Argument(NamedTuple):
    """A phrase that plays a role for a verb.

    Attributes:
        relation: Its relation to the verb, such as nsubj, obj or obl:agent. What follows a copula
            has the relation "predicate".
        text: Its words, as they were typed, without any preposition before them.
        preposition: That preposition in lower case, or None.
        head: Its head word. A hyphenated word is given whole.
        lemma: The dictionary form of that word.
        start: Its first token.
        end: The position after its last token.
        char_start: The offset of its first character, or None if the sentence came as tokens.
        char_end: The offset after its last character, or None likewise.
    """

    relation: str
    text: str
    preposition: str | None
    head: str
    lemma: str
    start: int
    end: int
    char_start: int | None
    char_end: int | None


class Predicate(NamedTuple):
    """A verb with its arguments, including those that it shares or leaves unsaid.

    Attributes:
        verb: The verb, as it was typed.
        lemma: Its dictionary form, with any particle, as in "give up".
        voice: "active" or "passive".
        negated: Whether a word such as "not" or "never" negates it.
        subject: Its grammatical subject, or None.
        objects: Its indirect and direct objects, in the order of the sentence.
        others: Its prepositional phrases, a passive's agent, and its complements.
        start: The verb's first token. A hyphenated verb has several.
        end: The position after its last token.
        char_start: The offset of its first character, or None if the sentence came as tokens.
        char_end: The offset after its last character, or None likewise.
    """

    verb: str
    lemma: str
    voice: Literal["active", "passive"]
    negated: bool
    subject: Argument | None
    objects: list[Argument]
    others: list[Argument]
    start: int
    end: int
    char_start: int | None
    char_end: int | None
