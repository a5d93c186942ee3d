"""The plain RoBERTa that opens quickly, beside the library's."""

import json

import pytest
import torch

import spanwise
from helpers import sample_sentences, scrambled, tiny
from helpers.tiny_transformers import roberta, t5
from spanwise.languages.english.language import ENGLISH
from spanwise.neural.pretrained import load_pretrained
from spanwise.neural.roberta import Roberta, load_roberta


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return roberta(tmp_path_factory.mktemp("roberta"))


@torch.no_grad()
def test_its_states_are_the_librarys_with_and_without_padding(folder):
    ours, theirs = load_roberta(folder), load_pretrained(str(folder)).model
    ids = torch.randint(4, 200, (3, 9), generator=torch.Generator().manual_seed(0))
    torch.testing.assert_close(ours(ids).last_hidden_state, theirs(ids).last_hidden_state)
    is_subword = torch.arange(9) < torch.tensor([[9], [4], [1]])
    found = ours(ids, is_subword[:, None, None]).last_hidden_state
    expected = theirs(ids, attention_mask=is_subword.long()).last_hidden_state
    torch.testing.assert_close(found[is_subword], expected[is_subword])


def test_any_other_network_is_left_to_the_library(tmp_path):
    assert load_roberta(t5(tmp_path / "t5")) is None
    config = roberta(tmp_path / "relu") / "config.json"
    config.write_text(json.dumps(json.loads(config.read_text()) | {"hidden_act": "relu"}))
    assert load_roberta(config.parent) is None


def test_saved_adapters_run_on_it_and_give_the_same_results(folder, tmp_path):
    settings = {"encoder.transformer": folder, "encoder.adapter_rank": 2, "training.epochs": 0}
    trained = scrambled(tiny("span", settings, device="cpu"))
    trained.save(tmp_path / "m")
    opened = spanwise.load(tmp_path / "m", device="cpu")
    assert isinstance(opened._model.encoder.model, Roberta)
    for ours, theirs in zip(
        *(own.parse(sample_sentences()) for own in (opened, trained)), strict=True
    ):
        assert ours.tree == theirs.tree and ours.score == pytest.approx(theirs.score, abs=1e-4)


def test_a_long_token_is_read_by_its_two_ends(folder):
    settings = {"encoder.transformer": folder, "training.epochs": 0}
    subwords = tiny("span", settings, device="cpu")._model.encoder._subwords
    short, address, huge = subwords.of_sentence(
        ["q#z@j^x~", "q#z@" * 9 + "j^x~", "q#" + "z@" * 99_999 + "x~"], ENGLISH
    )
    assert len(short) > 4 and address == huge == short[:2] + short[-2:]
