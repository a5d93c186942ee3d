"""The shipped large model. Only `make test-downloads` fetches its encoder."""

import subprocess
import sys

import pytest

import spanwise
from helpers import REPO
from spanwise.languages.english.language import ENGLISH
from spanwise.neural.backbones import saved_backbone
from spanwise.parsing.model_file import read_model

FILE = REPO / "models/english-large.model"


def test_its_file_holds_only_adapters_and_heads():
    parts = read_model(FILE)
    inside = [name for name in parts.tensors if name.startswith("network.encoder.model.")]
    assert inside and all(name.endswith((".up", ".down")) for name in inside)
    assert parts.vocabularies["encoder"]["source"]["name"] == "FacebookAI/roberta-base"
    assert FILE.stat().st_size <= 20_000_000 and "D" not in parts.vocabularies["tags"]


@pytest.fixture(scope="module")
def large():
    return spanwise.load("english-large")


@pytest.mark.download
def test_it_loads_by_name_and_gives_roles(large):
    (result,) = large.parse(["She left on Monday."], function_tags=True)
    assert str(result.tree) == (
        "(TOP (S (NP-SBJ (PRP She)) (VP (VBD left) (PP-TMP (IN on) (NP (NNP Monday)))) (. .)))"
    )
    assert f"\n{result.tree}\n" in (REPO / "docs/roles.md").read_text("utf-8")


@pytest.mark.download
@pytest.mark.parametrize(
    ("sentence", "pattern"),
    [
        ("We ate 寿司 for lunch.", "NP < (/^(NN|FW)/ < 寿司)"),
        ("I love it 😍", "NFP < /😍/"),
        ("It rained; we stayed home.", "/^:$/ < /;/"),
        ("Its a nice day.", "S < (NP < PRP) < (VP < VBZ)"),
        ("To work is tiring.", "S < (S << work $+ (VP < VBZ))"),
        ("To work is tiring.", "VP < (VB < work)"),
        ("Its very cold today.", "S < (NP < PRP) < (VP < VBZ)"),
        ("We left because it rained and the bus was late.", "SBAR < (IN < because)"),
        ("She is proud of it.", "ADJP < (JJ $+ PP)"),
        ("I like the fact that it works.", "NP < (NN $+ SBAR)"),
    ],
)
def test_awkward_sentences(sentence, pattern, large):
    (result,) = large.parse([sentence])
    assert result.tree.search(pattern), result.tree


@pytest.mark.download
def test_it_parses_without_importing_the_library_and_cuts_words_as_that_does(large):
    code = "import sys, spanwise; spanwise.load('english-large').parse(['Owls hunt.'])\n"
    subprocess.run(
        [sys.executable, "-c", code + "assert 'transformers' not in sys.modules"], check=True
    )
    encoder = large._model.encoder
    library = saved_backbone(large._model.config.encoder, encoder.vocabulary, learns=True)
    tokens = ["``", "Zoë", "did", "n't", "say", "(", "<s>", ")", "寿司", "😍", "1,000", "."]
    assert encoder._subwords.of_sentence(tokens, ENGLISH) == library.subwords.of_sentence(
        tokens, ENGLISH
    )
