"""`Language`, the record of all that depends on a language and on its treebanks' labels."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from random import Random
from typing import TYPE_CHECKING, NamedTuple

from spanwise.trees.heads import HeadFinder
from spanwise.trees.labels import base_label

if TYPE_CHECKING:  # A command that opens no model is spared the import of pydantic.
    from spanwise.text.tokenizer import Tokenizer
    from spanwise.trees.tree import Tree
    from spanwise.trees.universal.graph import Graph
    from spanwise.trees.universal.predicates import Predicate

# Other treebanks use some of the same names with other meanings.
_LEAST_GLOSSED_SHARE = 0.75


@dataclass(frozen=True)
class Params:
    """Scoring parameters. The defaults are EVALB's for a key that a file leaves out."""

    labeled: bool = True
    cutoff_length: int = 40
    max_errors: int = 10
    deleted: frozenset[str] = frozenset()  # Labels that are not scored, and tags whose words go.
    uncounted: frozenset[str] = frozenset()  # Tags that add nothing to a sentence's length.
    quote_tags: frozenset[str] = frozenset()
    equal_labels: tuple[tuple[str, str], ...] = ()
    equal_words: tuple[tuple[str, str], ...] = ()
    deleted_words: frozenset[str] = frozenset()  # These go whatever their tags, as in disco-dop.


class TypedToken(NamedTuple):
    """One token as it would be typed."""

    text: str
    follows_space: bool


class Variant(NamedTuple):
    """One sentence. The teacher parses `tokens`, and the student is shown `shown`."""

    tokens: list[str]
    shown: list[str]


class Glosses(NamedTuple):
    """What each label stands for, in plain words."""

    phrases: dict[str, str]
    tags: dict[str, str]
    function_tags: dict[str, str]

    def if_they_fit(self, known_tags: Collection[str]) -> "Glosses":
        """Return these glosses if they cover most of a model's tags, and otherwise none."""
        glossed = sum(base_label(tag) in self.tags for tag in known_tags)
        return self if glossed >= _LEAST_GLOSSED_SHARE * len(known_tags) else Glosses({}, {}, {})


def with_glosses(names: Iterable[str], glosses: dict[str, str]) -> dict[str, str]:
    """Map sorted names to their glosses. A name that has none gets an empty one."""
    return {name: glosses.get(base_label(name), "") for name in sorted(names)}


class Constructions(NamedTuple):
    """The labels and tags by which `evaluate --errors` tells one construction from another."""

    prepositional: frozenset[str]
    clauses: frozenset[str]
    modifiers: frozenset[str]
    conjunctions: frozenset[str]
    noun_phrases: frozenset[str]
    inside_noun_phrases: frozenset[str]  # The other phrases that a base noun phrase may hold.


class Vocabulary(NamedTuple):
    """What tells a language's text from other text."""

    name: str  # As messages give it, such as "English".
    common_words: frozenset[str]  # Any one of these shows that a sentence is in the language.
    is_word: Callable[[str], bool]
    # The commonest words of other languages, which its own text has only in names and quotations.
    foreign_words: frozenset[str] = frozenset()


class UniversalRules(NamedTuple):
    """How to derive Universal Dependencies from a tree."""

    to_graph: "Callable[[Tree], Graph]"
    # It takes a graph, and any text and offsets that its sentence came with.
    predicates: "Callable[[Graph, str | None, Sequence[tuple[int, int]] | None], list[Predicate]]"
    # It spells and spaces a treebank's tokens as they would be typed, and keeps them apart.
    as_words: Callable[[Sequence[str]], list[TypedToken]]


class Language(NamedTuple):
    """One language. The config's key `language` chooses it from the table in `table.py`."""

    tokenizer: "type[Tokenizer]"  # It cuts the text, unless `text.tokenizer` names another.
    sentence_openers: frozenset[str]  # Words that have a capital only at the start of a sentence.
    detokenize: Callable[[Sequence[str]], list[TypedToken]]  # For a transformer to read.
    heads: HeadFinder  # `grammar.head_rules` may replace some of its rules.
    punctuation: frozenset[str]  # The tags of punctuation.
    emoji_tag: str
    unscored_in_induction: frozenset[str]  # The tags that `evaluate --unsupervised` leaves out.
    limits_tags: bool  # Whether a span model gives an emoji that tag, and no word one of those.
    glosses: Glosses
    scoring: Params  # How a model's trees are scored, unless the user gives a .prm file.
    constructions: Constructions | None  # Without them, errors are sorted only by their shape.
    # For distillation, the first of these tokenizes a line and may make it look casually typed.
    # The second may change its words again, once their tags are known.
    augment: Callable[[str, Random], Variant]
    augment_tagged: Callable[[Sequence[str], Sequence[str], Random], list[str]]
    vocabulary: Vocabulary | None  # With one, a model warns of text in another language.
    universal: Callable[[], UniversalRules] | None  # It loads the rules, which few runs need.
