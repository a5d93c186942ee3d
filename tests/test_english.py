"""The shipped default model, on sentences of the kinds that once went wrong."""

import pytest

import spanwise
from helpers import REPO

CLAUSE_AS_SUBJECT = "S > ROOT < (S <: (VP < TO < (VP < VB)) $+ VP)"


@pytest.fixture(scope="module")
def parser():
    return spanwise.load("english")


@pytest.mark.parametrize(
    ("sentence", "pattern"),
    [
        ("We ate 寿司 for lunch.", "NP < (/^(NN|FW)/ < 寿司)"),
        ("They call it λόγος in Greek.", "/^(NN|FW)/ < λόγος"),
        ("We won! 🎉", "NFP < /🎉/"),
        ("It rained; we stayed home.", "/^:$/ < /;/"),
        ("Its a nice day.", "S < (NP < PRP) < (VP < VBZ)"),
        ("To work is tiring.", CLAUSE_AS_SUBJECT),
        ("To fish takes patience.", CLAUSE_AS_SUBJECT),
        ("What is fishing with nets called?", "SQ < (VP < (VBN < called))"),
        ("We left because it rained and the bus was late.", "SBAR < (IN < because)"),
        ("She is proud of it.", "ADJP < (JJ $+ PP)"),
        ("I like the fact that it works.", "NP < (NN $+ SBAR)"),
    ],
)
def test_awkward_sentences(sentence, pattern, parser):
    (result,) = parser.parse([sentence])
    assert result.search(pattern), result.tree


def test_it_is_small_and_has_no_junk_tag(parser):
    assert (REPO / "models/english.model").stat().st_size <= 25_000_000
    assert "D" not in parser.tags()
