import unicodedata

import pytest

import spanwise
from spanwise.languages.table import tokenizer_of
from spanwise.text.accents import Accents
from spanwise.text.convention import TextOptions

ACCENTED = "Zoë met André at the café. É. Zola's naïve fiancée left the soirée, didn't she?"


def decomposed(text):
    return unicodedata.normalize("NFD", text)


@pytest.mark.parametrize(
    ("typed", "tokens", "forms"),
    [
        ("I didn´t see", "I did n´t see", "I did n't see"),
        ("We`re in O‘Neil", "We `re in O‘Neil", "We 're in O'Neil"),
        ("Itʼs ‘so’ `true`", "It ʼs ‘ so ’ ` true `", "It 's ` so ' ` true `"),
        ("Ｙｅｓ，ﬁne（１）．", "Ｙｅｓ ， ﬁne （ １ ） ．", "Yes , fine ( 1 ) ."),
        ("true¹ km² 10³ ¹⁴C.²", "true ¹ km² 10³ ¹⁴C . ²", "true 1 km² 103 ¹⁴C . 2"),
        ("See example.org/help.", "See example.org/help .", None),
        ("(a.co.uk:80/b?c=1), bit.ly/", "( a.co.uk:80/b?c=1 ) , bit.ly/", None),
        ("5 p.m./day and/or", "5 p.m. / day and / or", None),
        ("_so_ **very** a_b", "_ so _ ** very ** a_b", '" so " " very " a_b'),
        ("2 * 3* and ___", "2 * 3 * and ___", None),
        ("\u200eWe\u202c left", "We left", None),
    ],
)
def test_tokens_stay_as_typed_and_the_model_sees_plain_ones(typed, tokens, forms):
    sentence = tokenizer_of(TextOptions()).tokenize(typed, 7)
    assert (sentence.tokens, sentence.forms) == (tokens.split(), (forms or tokens).split())
    assert [typed[start - 7 : end - 7] for start, end in sentence.offsets] == sentence.tokens


@pytest.mark.parametrize("name", ["english", "english-pcfg"])
def test_decomposed_accents_give_the_same_trees(name):
    parser = spanwise.load(name)
    expected = parser.parse_text(ACCENTED)
    token_lists = [list(map(decomposed, result.tokens)) for result in expected]
    for results in parser.parse_text(decomposed(ACCENTED)), parser.parse(token_lists):
        assert [result.tokens for result in results] == token_lists
        assert [(str(result.tree), result.score) for result in results] == [
            (decomposed(str(result.tree)), result.score) for result in expected
        ]


def test_a_model_still_finds_the_words_of_a_treebank_that_was_not_composed():
    assert Accents([decomposed("café")]).respelled(["café", "é"]) == ["cafe\u0301", "e\u0301"]
    odd = Accents(["café", "thé", "\uf900"])  # Composing changes this ideograph.
    assert odd.respelled(["\uf900", "\u8c48", "e\u0301"]) == ["\uf900", "\uf900", "é"]


@pytest.mark.parametrize("name", ["english", "english-pcfg"])
def test_marks_of_emphasis_are_punctuation(name):
    texts = ["I read _Emma_ twice.", "_Emphasis_ is *very* good.", "See _emphasis_ here."]
    for result in spanwise.load(name).parse(texts):
        tags = {
            tag
            for tag, token in zip(result.tree.tags(), result.tokens, strict=True)
            if token in "_*"
        }
        assert tags <= {"``", "''"}
