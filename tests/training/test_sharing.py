"""Models from Hugging Face, which a mock on loopback stands in for, and model cards."""

import json
import os
import subprocess
import sys
import tomllib
import zipfile

import pytest
from huggingface_hub import ModelCard, constants, file_download, hf_hub_url, utils
from markdown_it import MarkdownIt

import spanwise
from helpers import FIXTURES, SAMPLE, own_parts, tiny
from helpers.mock_hub import mock_hub
from helpers.serving import serving

DATA = "--train", SAMPLE / "train.mrg", "--dev", SAMPLE / "dev.mrg"
WORDS = [["The", "sailor", "painted", "the", "boat", "."]]

# An older client reads its switch for working offline only when it opens a session.
forget_sessions = getattr(utils, "reset_sessions", lambda: None)


def set_offline(is_offline, monkeypatch):
    monkeypatch.setattr(constants, "HF_HUB_OFFLINE", is_offline)
    forget_sessions()


@pytest.fixture
def hub(sample_model, tmp_path, monkeypatch):
    main = {"model.model": sample_model, "more/span.model": FIXTURES / "span.model"}
    old = {"model.model": FIXTURES / "span.model"}
    with mock_hub({"ann/parser-1.2": {"main": main, "v1": old, "refs%2Fpr%2F1": old}}) as server:
        template = server.url + "/{repo_id}/resolve/{revision}/{filename}"
        monkeypatch.setattr(constants, "ENDPOINT", server.url)
        for module in (constants, file_download):  # An older client has a copy in the second.
            monkeypatch.setattr(module, "HUGGINGFACE_CO_URL_TEMPLATE", template, raising=False)
        assert hf_hub_url("a/b", "c").startswith(server.url), "the client would leave loopback"
        monkeypatch.setattr(constants, "HF_HUB_CACHE", str(tmp_path / "cache"))
        set_offline(False, monkeypatch)
        monkeypatch.setattr(constants, "HF_HUB_DISABLE_TELEMETRY", True)
        yield server
        forget_sessions()


def pointing_at(hub, folder):
    """The environment of a new process that knows only the mock."""
    env = os.environ | {"HF_ENDPOINT": hub.url, "HF_HUB_CACHE": str(folder / "fresh")}
    return env | {"HF_HUB_OFFLINE": "0", "HF_HUB_DISABLE_TELEMETRY": "1"}


@pytest.mark.parametrize(
    "end", ["", "@v1", "@refs%2Fpr%2F1", "/more/span.model", "@main/more/span.model"]
)
def test_an_address_names_a_repository_a_revision_and_a_file(end, hub, sample_model, monkeypatch):
    expected = spanwise.load(FIXTURES / "span.model" if end else sample_model).parse(WORDS)
    assert spanwise.load(f"hf://ann/parser-1.2{end}").parse(WORDS) == expected
    hub.requests.clear()
    set_offline(True, monkeypatch)
    assert spanwise.load(f"hf://ann/parser-1.2{end}").parse(WORDS) == expected and not hub.requests
    with pytest.raises(spanwise.SpanwiseError, match="not in the cache"):
        spanwise.load("hf://ann/other")


@pytest.mark.parametrize(
    ("address", "message"),
    [
        ("hf://ann/none", "no such repository"),
        ("hf://ann/parser-1.2@v9", "has no revision v9"),
        (
            "hf://ann/parser-1.2/a.model",
            "has no a.model; name its model, as hf://ann/parser-1.2/FILE",
        ),
        ("hf://ann", "should be hf://OWNER/NAME"),
        ("hf://ann/parser-1.2/../../x", "should be hf://OWNER/NAME"),
    ],
)
def test_a_bad_address_gets_one_line(address, message, hub, cli):
    run = cli("parse", "--model", address, stdin="Go.")
    assert run.code == 2 and message in run.err and run.err.count("\n") == 1


def test_the_commands_take_an_address(hub, cli, sample_model, write, tmp_path):
    address, gold = "hf://ann/parser-1.2", SAMPLE / "dev.mrg"
    assert "p = 1.0000" in cli("evaluate", gold, "--model", sample_model, "--against", address).out
    config = write(f'model.init = "{address}@v1"\ntraining.epochs = 1', "a.toml")
    assert cli("train", config, *DATA, "--run", tmp_path / "run").code == 0
    assert f"fine-tuned from {address}@v1" in cli("info", tmp_path / "run", "--card").out
    env = pointing_at(hub, tmp_path)
    command = [sys.executable, "-m", "spanwise", "parse", "--model", address]
    out = subprocess.check_output(command, input="She left.", text=True, env=env)
    assert out == cli("parse", "--model", sample_model, stdin="She left.").out


def test_a_fetched_model_runs_no_code_unless_it_is_trusted(hub, tmp_path):
    tiny("span", {"encoder.module": own_parts.Attention}).save(tmp_path / "m")
    hub.files["ann/code"] = {"main": {"model.model": tmp_path / "m"}}
    with pytest.raises(spanwise.SpanwiseError, match="trust"):
        spanwise.load("hf://ann/code")


def test_a_request_to_the_server_can_name_no_address(hub, tmp_path):
    address = "hf://ann/parser-1.2@v1"
    with serving("--model", "hf://ann/parser-1.2", env=pointing_at(hub, tmp_path)) as server:
        assert server.answer("/parse", text="She left.", model="parser-1.2")
        hub.requests.clear()
        for route, more in (("/parse", {}), ("/search", {"pattern": "NP"}), ("/measure", {})):
            status, detail = server.refusal(route, text="She left.", model=address, **more)
            assert 400 <= status < 500 and "no model is called" in detail
        properties = {"properties": json.dumps({"parse.model": address})}
        assert "no model is called" in server.post("/", data="She left.", params=properties).text
    assert not hub.requests


def test_a_model_holds_only_the_names_of_its_data(cli, write, tmp_path):
    vectors = write("the 1 2\nboat 3 4\n", "secret/vectors.txt")
    small = (
        "--set=training.epochs=0",
        f"--set=encoder.vectors={vectors}",
        "--test",
        SAMPLE / "dev.mrg",
    )
    cli("train", "span", *DATA, *small, "--out", tmp_path / "a.model")
    cli("train", "span", *DATA, *small, "--from", tmp_path / "a.model", "--run", tmp_path / "b")
    for model in (tmp_path / "a.model", tmp_path / "b/model.model"):
        assert b"/" not in zipfile.ZipFile(model).read("manifest.json")
    config = json.loads(cli("info", model, "--json").out)["model"]["config"]
    assert (config["data.train"], config["model.init"]) == (["train.mrg"], "a.model")
    assert str(SAMPLE / "train.mrg") in (tmp_path / "b/config.toml").read_text()


def test_the_card_has_the_data_the_settings_and_the_scores(cli, write, tmp_path):
    name = '*a*<b>: "c"```.mrg'
    test = write((SAMPLE / "train.mrg").read_text(), name)
    trained = cli("train", "sample", "--test", test, "--out", tmp_path / "first.model")
    spanwise.load(tmp_path / "first.model").save(tmp_path / "my.model")
    text = cli("info", tmp_path / "my.model", "--card").out
    results = ModelCard(text).data.eval_results
    assert [own.dataset_name for own in results] == ["dev.mrg", name]
    for own in results:
        assert f"{own.dataset_split} F1 {own.metric_value:.2f} " in trained.out
        assert f" {own.metric_value:.2f} |" in text
    body = MarkdownIt().enable("table").parse(ModelCard(text).text)
    shown = ["".join(own.content for own in token.children or []) for token in body]
    assert f"Test set: {name}" in shown and "Training set: 48 trees from train.mrg" in shown
    code = {token.info: token.content for token in body if token.type == "fence"}
    assert tomllib.loads(code["toml"])["grammar"] == {"horizontal": 1, "vertical": 2}
    assert "hf://OWNER/NAME/my.model" in code["python"] and str(tmp_path) not in text


@pytest.mark.parametrize("model", ["english-large", *sorted(FIXTURES.rglob("*.model"))], ids=str)
def test_every_earlier_model_has_a_card(model, cli):
    card = ModelCard(cli("info", model, "--card").out)
    assert card.data.library_name == "spanwise" and "holds no scores" in card.text
