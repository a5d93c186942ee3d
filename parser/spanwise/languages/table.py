"""The table of languages, and choosing a model's tokenizer."""

from collections.abc import Collection

from spanwise.errors import SpanwiseError
from spanwise.languages.english.language import ENGLISH
from spanwise.languages.language import Constructions, Language, UniversalRules
from spanwise.text.convention import OWN_TOKENIZER, TextOptions
from spanwise.text.spacy_languages import SpacyTokenizer
from spanwise.text.tokenizer import Tokenizer
from spanwise.text.whitespace import WhitespaceTokenizer

# A model of any other language borrows English's rules, but its text is not taken to be English.
OTHER = ENGLISH._replace(limits_tags=False, constructions=None, vocabulary=None, universal=None)

# The keys are the values of `language` in a config.
LANGUAGES = {"english": ENGLISH, "other": OTHER}


def language_named(name: str | None) -> Language:
    """Return a row of the table. A model that names no language gets `OTHER`."""
    return LANGUAGES[name] if name else OTHER


def name_by_tags(name: str | None, tags: Collection[str]) -> str:
    """Return a language's name. If there is none, English is assumed where the tags are Penn's."""
    return name or ("english" if ENGLISH.glosses.if_they_fit(tags).tags else "other")


def constructions_of(name: str | None, tags: Collection[str]) -> Constructions | None:
    """Return the constructions of the language that `name_by_tags` names."""
    return LANGUAGES[name_by_tags(name, tags)].constructions


def universal_rules_if_any(name: str) -> UniversalRules | None:
    """Return a language's rules for Universal Dependencies, or None if it has none."""
    load = LANGUAGES[name].universal
    return load() if load else None


def universal_rules(name: str, holder: str = "this model") -> UniversalRules:
    """Return a language's rules for Universal Dependencies. `holder` is what has that language."""
    if rules := universal_rules_if_any(name):
        return rules
    raise SpanwiseError(
        "Universal Dependencies, lemmas and predicates need English with the Penn Treebank's "
        f"labels, which {holder} does not have; --format conllu and Tree.dependencies give "
        "unlabeled dependencies for any language"
    )


def tokenizer_of(options: TextOptions, language: Language = OTHER) -> Tokenizer:
    """Return the tokenizer that a config names. Any other name is that of a language of spaCy's."""
    by_name: dict[str, type[Tokenizer]] = {
        OWN_TOKENIZER: language.tokenizer,
        "whitespace": WhitespaceTokenizer,
    }
    return by_name.get(options.tokenizer, SpacyTokenizer)(options, language.sentence_openers)
