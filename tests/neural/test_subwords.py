"""A transformer reads tokens as people type them."""

import pytest

import spanwise
from helpers import FIXTURES
from helpers.tiny_transformers import byte_level_tokenizer, unigram_tokenizer
from spanwise.languages.english.detokenize import as_typed
from spanwise.languages.english.language import ENGLISH
from spanwise.languages.table import tokenizer_of
from spanwise.neural.subwords import AS_TYPED, Subwords
from spanwise.text.convention import QUOTES, TextOptions

TYPED = [
    "I don't think it's John's, and we can't ask.",
    'She said, "Come here (now)!" and left.',
    'We left," she said.',
    'That was all."',
    "The dogs' bowls cost $5, or 10% more; a well-known fact: and/or not?",
    "He's gonna wait -- or so.",
]


def typed(tokens):
    return "".join(" " * space + text for text, space in as_typed(tokens)).strip()


def subwords(tokenizer, **more):
    vocabulary = {"positions": 100, "unknown": 3, "reading": AS_TYPED}
    return Subwords(tokenizer.to_str(), vocabulary | more)


@pytest.mark.parametrize("quotes", QUOTES)
@pytest.mark.parametrize("text", TYPED)
def test_typing_undoes_the_tokenizer(text, quotes):
    assert typed(tokenizer_of(TextOptions(quotes=quotes)).tokenize(text).forms) == text


def test_a_treebanks_escapes_are_undone():
    tokens = ["`", "Take", "'", "1\\/2", "of", "f-LRB-x-RRB-", "-LSB-", "sic", "-RSB-", ","]
    tokens += ["he", "\u2019d", "say"]
    assert typed(tokens) == "'Take' 1/2 of f(x) [sic], he'd say"


def test_the_subwords_are_those_of_the_typed_sentence():
    tokenizer = byte_level_tokenizer()
    tokens = ["I", "do", "n't", "-LRB-", "ever", "-RRB-", "say", "``", "well", "-", "known", "''"]
    pieces = subwords(tokenizer, space_before_words=True).of_sentence(tokens, ENGLISH)
    running = tokenizer.encode(' I don\'t (ever) say "well-known"', add_special_tokens=False)
    assert [piece for token in pieces for piece in token] == running.ids
    assert len(pieces) == len(tokens) and all(pieces)


def test_a_unigram_model_marks_only_real_spaces():
    tokenizer = unigram_tokenizer()
    pieces = subwords(tokenizer).of_sentence(["the", "(", "a", ")", "."], ENGLISH)
    named = [[tokenizer.id_to_token(piece) for piece in token] for token in pieces]
    assert named == [["▁the"], ["▁", "("], ["a"], [")"], ["."]]


@pytest.mark.parametrize("make", [byte_level_tokenizer, unigram_tokenizer])
@pytest.mark.parametrize("reading", [None, AS_TYPED])
def test_special_tokens_and_lone_surrogates_are_text(make, reading):
    tokenizer = make()
    *specials, surrogate = subwords(tokenizer, reading=reading).of_sentence(
        ["<s>", "a<pad>", "\ud800"], ENGLISH
    )
    spelled = ["".join(map(tokenizer.id_to_token, token)).lstrip("▁") for token in specials]
    assert spelled == ["<s>", "a<pad>"] and min(map(min, specials)) > 3 and surrogate


def test_a_model_of_the_last_release_still_puts_a_space_before_every_token():
    reader = spanwise.load(FIXTURES / "transformer.model")._model.encoder._subwords
    pieces = [piece for token in reader.of_sentence(["do", "n't", "."], ENGLISH) for piece in token]
    assert reader._tokenizer.decode(pieces) == " do n't ."
