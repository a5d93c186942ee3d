"""The table of languages, and choosing a model's tokenizer."""

from collections.abc import Collection

from spanwise.languages.english.language import ENGLISH
from spanwise.languages.language import Constructions, Language
from spanwise.text.convention import OWN_TOKENIZER, TextOptions
from spanwise.text.spacy_languages import SpacyTokenizer
from spanwise.text.tokenizer import Tokenizer
from spanwise.text.whitespace import WhitespaceTokenizer

# A model of any other language borrows English's rules, but its text is not taken to be English.
OTHER = ENGLISH._replace(limits_tags=False, constructions=None, vocabulary=None)

# The keys are the values of `language` in a config.
LANGUAGES = {"english": ENGLISH, "other": OTHER}


def language_named(name: str | None) -> Language:
    """Return a row of the table. A model that names no language gets `OTHER`."""
    return LANGUAGES[name] if name else OTHER


def constructions_of(name: str | None, tags: Collection[str]) -> Constructions | None:
    """Return a language's constructions. With no name, they are English's if the tags fit."""
    if name:
        return LANGUAGES[name].constructions
    return ENGLISH.constructions if ENGLISH.glosses.if_they_fit(tags).tags else None


def tokenizer_of(options: TextOptions, language: Language = OTHER) -> Tokenizer:
    """Return the tokenizer that a config names. Any other name is that of a language of spaCy's."""
    by_name: dict[str, type[Tokenizer]] = {
        OWN_TOKENIZER: language.tokenizer,
        "whitespace": WhitespaceTokenizer,
    }
    return by_name.get(options.tokenizer, SpacyTokenizer)(options, language.sentence_openers)
