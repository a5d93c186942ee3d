"""Models with a user's own encoder, scorer, loss or composition."""

import json
import logging
import os
import pickle
import re
import sys

import pytest
import torch
from torch import nn

import spanwise
from helpers import REPO, SAMPLE, TINY, own_parts, sample_sentences, saved, tiny
from helpers.serving import serving
from spanwise import SpanwiseError
from spanwise.kinds.recursive.composition import Graph, OwnComposition, compose_graph, levels_of
from spanwise.kinds.span.margin import MarginLoss
from spanwise.neural import encoder
from spanwise.neural.own_parts import OwnPart
from spanwise.parsing.model_file import model_bytes

HERE = "helpers.own_parts"
ENCODER = {"encoder.module": f"{HERE}:Attention", "encoder.options": {"heads": 3}}
SCORER = {"span.scorer": f"{HERE}:Differences"}
LOSS = {"span.loss": f"{HERE}:Logistic", "span.loss_options.scale": 2.0}
COMPOSITION = {"recursive.composition": own_parts.Gated}
LEARNING = {
    "data.dev": SAMPLE / "dev.mrg",
    "training.epochs": 6,
    "training.batch_words": 60,
    "training.learning_rate": 0.02,
    "span.grammar_weight": 0,
}
CASES = {
    "encoder": ("span", ENCODER),
    "scorer": ("span", SCORER | {"training.epochs": 20}),
    "loss": ("span", LOSS),
    "margin": ("span", {"span.loss": "margin"}),
    "rerank": ("recursive", ENCODER | COMPOSITION),
    "greedy": ("recursive-greedy", ENCODER | COMPOSITION),
    "chunker": ("chunker", ENCODER),
}


def trees_of(parser, **options):
    return [result.tree for result in parser.parse(sample_sentences(), **options)]


@pytest.mark.parametrize("case", CASES)
def test_the_saved_model_scores_what_the_log_said(case, cli, tmp_path, caplog):
    with caplog.at_level(logging.INFO, "spanwise"):
        parser = tiny(CASES[case][0], LEARNING | CASES[case][1])
    logged = max(map(float, re.findall(r"epoch \d+: .* dev F1 ([\d.]+)", caplog.text)))
    parser.save(path := tmp_path / "own.model")
    run = cli("evaluate", SAMPLE / "dev.mrg", "--model", path, "--trust-code", "--json")
    assert json.loads(run.out)["f1"] == pytest.approx(logged, abs=0.01) and logged > 50
    assert trees_of(pickle.loads(pickle.dumps(parser))) == trees_of(parser)


@pytest.mark.parametrize("config", ["span", "hybrid", "recursive-greedy", "neural-pcfg"])
def test_own_parts_train_and_parse_on_any_hardware(config, hardware, tmp_path):
    parts = {"recursive-greedy": COMPOSITION, "neural-pcfg": SMALL_COMPOUND}.get(
        config, SCORER | LOSS
    )
    parser = tiny(config, ENCODER | parts, **hardware)
    parser.save(tmp_path / "own.model")
    on_cpu = spanwise.load(tmp_path / "own.model", device="cpu", trust_code=True)
    sentences = sample_sentences()[:3]
    alone = [on_cpu.parse([sentence])[0].score for sentence in sentences]
    assert [result.score for result in parser.parse(sentences)] == pytest.approx(alone, abs=1e-2)


SMALL_COMPOUND = {"induction": {"phrases": 2, "tags": 3, "size": 8, "latent_size": 2}}


def test_an_own_scorer_answers_every_query_with_its_own_scores():
    parser = tiny("span", SCORER | {"span.grammar_weight": 0})
    network, words = parser._model.network, ["The", "cook", "left"]
    with torch.no_grad():
        fenceposts = network([words]).boundaries
        scores = network.scorer.own_module(fenceposts, fenceposts.new_ones(1, 4).bool())[0]
    (result,) = parser.parse([words], marginals=True, k_best=2, samples=2, decode="brackets")
    # Nothing crosses the span of one word, so its labels compete only with each other.
    expected = nn.functional.pad(scores[1, 2], (0, 1)).softmax(0)
    chains = saved(parser).vocabularies["chains"]
    of_noun_phrase = sum(p * chain.count("NP") for p, chain in zip(expected, chains, strict=False))
    assert result.span_marginals["NP", 1, 2] == pytest.approx(of_noun_phrase.item(), abs=1e-4)
    required = spanwise.Sentence(words, required=[("VP", 0, 2)])
    assert ("VP", 0, 2) in tiny("span", SCORER).parse([required])[0].tree.spans()


def test_the_margin_loss_is_the_hinge_over_every_tree():
    torch.manual_seed(0)
    scores, gold = torch.randn(2, 4, 4, 2), torch.zeros(2, 4, 4, 2)
    gold[0, 0, 3, 1] = gold[0, 1, 3, 0] = gold[0, 0, 1, 0] = gold[1, 0, 2, 0] = 1

    def best(row, start, end):
        """Each span takes its best label, or None, with 1 more if that is wrong."""
        right = gold[row, start, end].argmax().item() if gold[row, start, end].any() else None
        choices = {None: 0.0, **dict(enumerate(scores[row, start, end].tolist()))}
        below = (best(row, start, k) + best(row, k, end) for k in range(start + 1, end))
        return max(own + (label != right) for label, own in choices.items()) + max(below, default=0)

    lengths = torch.tensor([3, 2])
    expected = [best(row, 0, n) - (scores * gold)[row].sum().item() for row, n in enumerate([3, 2])]
    assert MarginLoss()(scores, gold, lengths).tolist() == pytest.approx(expected, abs=1e-5)
    assert MarginLoss()(20 * gold - 5, gold, lengths).tolist() == [0, 0]


def test_an_own_composition_has_the_gradient_of_plain_recursion():
    torch.manual_seed(0)
    part = OwnPart("recursive.composition", f"{HERE}:Gated", (3,), {})
    children = torch.tensor([[0, 0], [0, 0], [0, 0], [1, 2], [3, 0], [4, 3]])
    level, zeros = torch.tensor([0, 0, 0, 1, 2, 3]), torch.zeros(6, dtype=torch.long)
    graph = Graph(children, zeros, level, zeros, [3, 1, 1, 1])
    leaves = torch.randn(6, 3).index_fill(0, zeros, 0).requires_grad_()
    root = compose_graph(OwnComposition(part), graph, zeros, levels_of(graph, zeros), leaves)[5]
    compose = part.own_module
    pair = compose(leaves[1:2], leaves[2:3])
    plain = compose(compose(pair, leaves[:1]), pair)[0]
    inputs = leaves, *part.parameters()
    torch.testing.assert_close(*(torch.autograd.grad(own.sum(), inputs) for own in (root, plain)))


@pytest.mark.parametrize(
    ("config", "key", "shapes"),
    [
        (
            "span",
            "encoder.module",
            r"\[batch, position, output_size\], which here is \[\d+, \d+, 24\]",
        ),
        (
            "span",
            "span.scorer",
            r"\[batch, start, end, label\], which here is \[\d+, \d+, \d+, \d+\]",
        ),
        ("span", "span.loss", r"\[batch\], which here is \[\d+\]"),
        ("recursive-greedy", "recursive.composition", r"\[node, size\], which here is \[\d+, 6\]"),
    ],
)
def test_a_wrong_shape_names_the_part_and_both_shapes(config, key, shapes):
    message = rf"{key} '{HERE}:Misshapen' returned \[1, 2, 3\], but should return .* {shapes}"
    with pytest.raises(SpanwiseError, match=message):
        tiny(config, {key: f"{HERE}:Misshapen"})


@pytest.mark.parametrize(
    ("module", "options", "message"),
    [
        ("Attention", {}, "should name a class, as 'package.module:Name'"),
        ("no_such.module:Name", {}, "there is no module 'no_such.module'"),
        (f"{HERE}:Missing", {}, "has no attribute 'Missing'"),
        ("builtins:print", {}, "should be a subclass of torch.nn.Module"),
        (f"{HERE}:Attention", {"haeds": 2}, r"Attention\(16, 24, haeds=2\) raised TypeError"),
        (f"{HERE}:Attention", {"heads": None}, "should hold only numbers"),
        (f"{HERE}:Misshapen", {"returns": "tuple"}, "returned a tuple, but"),
        (f"{HERE}:Misshapen", {"returns": "error"}, r"given \[.* at .*own_parts.py:\d+: size mis"),
        (f"{HERE}:Lazy", {}, "use no lazy layer"),
    ],
)
def test_a_faulty_module_is_explained(module, options, message):
    with pytest.raises(SpanwiseError, match=message):
        tiny("span", {"encoder.module": module, "encoder.options": options})


def test_a_part_that_would_do_nothing_is_reported(caplog):
    tiny("pcfg-plain", ENCODER | {"span.scorer_options.size": 3})
    assert "encoder.module is not used by a model of the kind pcfg" in caplog.text
    assert "span.scorer_options is not used" in caplog.text
    with pytest.raises(SpanwiseError, match="both replace the BiLSTM"):
        tiny("span", ENCODER | {"encoder.transformer": "any"})
    with pytest.raises(SpanwiseError, match="only a compound PCFG has an encoder"):
        tiny("neural-pcfg", ENCODER)


@pytest.fixture
def beside(tmp_path, monkeypatch):
    """A model whose classes are in the current folder, and have not been imported."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(f"from {HERE} import Attention, Logistic")
    path_before = list(sys.path)
    tiny("span", {"encoder.module": "mine:Attention", "span.loss": "mine:Logistic"}).save("a.model")
    assert sys.path == path_before
    tiny("span").save("stock.model")
    spanwise.load(["stock.model", "a.model"], trust_code=True).save("both.model")
    del sys.modules["mine"]
    yield tmp_path
    sys.modules.pop("mine", None)


def test_nothing_is_imported_until_the_user_trusts_it(beside, cli):
    dev, train = SAMPLE / "dev.mrg", SAMPLE / "train.mrg"
    (beside / "grid.toml").write_text('model.init = "a.model"\nsweep = { training.epochs = [1] }')
    commands = [
        ("parse", "--model", "a.model"),
        ("parse", "--model", "both.model"),
        ("parse", "--model", "stock.model", "--ensemble", "a.model"),
        ("chunk", "--model", "a.model"),
        ("measure", "-", "--model", "a.model"),
        ("label", "mine.py", "--model", "a.model", "--out", "labels"),
        ("info", "a.model"),
        ("evaluate", dev, "--model", "a.model"),
        ("evaluate", dev, dev, "--against", "a.model"),
        ("train", "--from", "a.model", "--train", train, "--dev", dev, "--set=training.epochs=1"),
        ("sweep", "grid.toml", "--train", train, "--dev", dev),
    ]
    for command in [*commands, ("serve", "--port", 0, "--model", "a.model")]:
        run = cli(*command, stdin="She left.")
        assert run.code == 2 and "mine:Attention, mine:Logistic; if you trust" in run.err, command
    for call in (
        lambda: spanwise.load("a.model"),
        lambda: spanwise.train(None, {"model.init": "a.model", "data.train": train}),
    ):
        with pytest.raises(SpanwiseError, match="trust_code=True"):
            call()
    assert "mine" not in sys.modules
    for command in commands:
        run = cli(*command, "--trust-code", stdin="She left.")
        assert run.code == 0, run.err


@pytest.mark.slow
@pytest.mark.parametrize("models", [("both.model",), ("stock.model", "--ensemble", "a.model")])
def test_worker_processes_import_it_from_the_current_folder(beside, cli, models, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(REPO / "tests"), prepend=os.pathsep)
    monkeypatch.setattr("spanwise.documents.sources.SHARE_CHARACTERS", 100)
    text = "\n".join(map(" ".join, sample_sentences()))
    command = "parse", "--model", *models, "--trust-code", "--input=tokens"
    in_workers = cli(*command, "--jobs=2", stdin=text)
    assert in_workers.code == 0 and "mine" not in sys.modules
    assert in_workers == cli(*command, "--jobs=1", stdin=text)


@pytest.mark.slow
def test_a_server_runs_trusted_code_and_no_request_can_name_any(beside):
    arguments = "--model", "stock.model", "--ensemble", "a.model", "--trust-code"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    (expected,) = spanwise.load("both.model", trust_code=True).parse(["She left."])
    with serving(*arguments, env=environment) as server:
        assert str(expected.tree) in server.post("/parse", {"text": "She left."}).text
        for naming in (
            {"model": "a.model"},
            {"model": "mine:Attention"},
            {"ensemble": ["a.model"]},
            {"trust_code": True},
        ):
            assert 400 <= server.refusal("/parse", text="She left.", **naming)[0] < 500


@pytest.mark.slow
def test_a_saved_spacy_pipeline_does_not_keep_its_trust(beside):
    import spacy

    nlp = spacy.blank("en")
    nlp.add_pipe("spanwise", config={"model": "a.model"}).trust_code = True
    assert next(nlp("She left.").sents)._.parse_string
    nlp.to_disk("pipeline")
    with pytest.raises(SpanwiseError, match="mine:Attention"):
        spacy.load("pipeline")("She left.")


def test_a_class_that_has_changed_is_refused(beside):
    changed = "from helpers.own_parts import *\nclass Attention(Attention):\n"
    changed += "    def __init__(self, inputs, outputs): super().__init__(inputs + 1, outputs)"
    (beside / "mine.py").write_text(changed)
    with pytest.raises(SpanwiseError, match=r"'words.weight', the class has \[24, 17\] and .*16\]"):
        spanwise.load("a.model", trust_code=True)


def test_a_sweep_can_vary_a_module_and_its_options(cli, write, tmp_path):
    grid = f'extends = "span"\n[sweep]\nencoder.module = ["{HERE}:Attention"]\n'
    config = write(grid + "encoder.options.heads = [1, 2]", "grid.toml")
    settings = [f"--set={key}={value}" for key, value in TINY.items() if key != "data.dev"]
    assert cli("sweep", config, *settings, "--dev", SAMPLE / "dev.mrg", "--out", tmp_path).code == 0
    models = [spanwise.load(run, trust_code=True) for run in sorted(tmp_path.glob("module*"))]
    assert [own._model.encoder.own.own_module.attention.num_heads for own in models] == [1, 2]


def test_fine_tuning_adds_no_label_to_an_own_scorer(tmp_path):
    tiny("span", SCORER).save(path := tmp_path / "own.model")
    settings = {"model.init": path, "data.train": ["(S (NEW (PRP She)) (VP (VBD left)))"]}
    with pytest.raises(SpanwiseError, match=r"1 new label.* such as NEW"):
        spanwise.train(None, settings, trust_code=True)


def test_a_patched_network_is_never_run_as_the_stock_one(monkeypatch, tmp_path):
    """The CPU's own scorer once ignored the added weights, and gave other trees in silence."""
    build, run = encoder.WordEncoder.__init__, encoder.WordEncoder.forward

    def with_a_layer(self, *arguments):
        build(self, *arguments)
        self.added = nn.Linear(self.size, self.size)

    with monkeypatch.context() as patch:
        patch.setattr(encoder.WordEncoder, "__init__", with_a_layer)
        patch.setattr(encoder.WordEncoder, "forward", lambda self, s: self.added(run(self, s)))
        parts = saved(parser := tiny("span", LEARNING))
        (path := tmp_path / "patched.model").write_bytes(model_bytes(parts))
        on_torch = trees_of(spanwise.load(path, backend="torch"))
        assert trees_of(parser) == trees_of(spanwise.load(path)) == on_torch
    with pytest.raises(SpanwiseError, match=r"no place for encoder\.added\.bias"):
        spanwise.load(path)
