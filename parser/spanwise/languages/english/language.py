"""The record of English."""

from functools import cache

from spanwise.languages.english.augment import augment, with_other_script
from spanwise.languages.english.detokenize import as_typed, as_words
from spanwise.languages.english.glosses import FUNCTION_TAG_GLOSSES, PHRASE_GLOSSES, TAG_GLOSSES
from spanwise.languages.english.labels import (
    COLLINS,
    PENN_CONSTRUCTIONS,
    PENN_HEADS,
    PUNCTUATION_TAGS,
    UNSCORED_IN_INDUCTION,
)
from spanwise.languages.english.tokenizing.tokenizer import EnglishTokenizer
from spanwise.languages.english.tokenizing.word_lists import OPENERS
from spanwise.languages.english.vocabulary import COMMON_WORDS, FOREIGN_WORDS, is_english_word
from spanwise.languages.language import Glosses, Language, UniversalRules, Vocabulary


@cache
def _universal_rules() -> UniversalRules:
    from spanwise.languages.english.universal.convert import to_graph
    from spanwise.languages.english.universal.predicates import predicates_of

    return UniversalRules(to_graph, predicates_of, as_words)


ENGLISH = Language(
    tokenizer=EnglishTokenizer,
    sentence_openers=OPENERS,
    detokenize=as_typed,
    heads=PENN_HEADS,
    punctuation=PUNCTUATION_TAGS,
    emoji_tag="NFP",
    unscored_in_induction=UNSCORED_IN_INDUCTION,
    limits_tags=True,
    glosses=Glosses(PHRASE_GLOSSES, TAG_GLOSSES, FUNCTION_TAG_GLOSSES),
    scoring=COLLINS,
    constructions=PENN_CONSTRUCTIONS,
    augment=augment,
    augment_tagged=with_other_script,
    vocabulary=Vocabulary("English", COMMON_WORDS, is_english_word, FOREIGN_WORDS),
    universal=_universal_rules,
)
