import gc
import inspect
import math
import random
import subprocess
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from itertools import count, islice

import nltk
import pytest

import spanwise
from helpers import REPO, SAMPLE, tree
from spanwise import SpanwiseError
from spanwise.parsing import model_file

DEV = [gold.leaves() for gold in spanwise.read_trees(SAMPLE / "dev.mrg")]


def test_best_scores_equal_nltks(sample_model, hardware):
    parser = spanwise.load(sample_model, **hardware)
    counts, names = (
        parser._model.search.counts,
        [nltk.Nonterminal(n) for n in range(len(parser._model.search.counts.symbols))],
    )
    rules = [
        nltk.ProbabilisticProduction(
            names[row[0]], [names[child] for child in row[1:-1]], prob=math.exp(score)
        )
        for table, scores in zip(
            (counts.binary, counts.unary), counts.log_probabilities(), strict=True
        )
        for row, score in zip(table, scores, strict=True)
    ]
    for tokens, result in zip(DEV, parser.parse(DEV, exact=True), strict=True):
        lexical = [
            nltk.ProbabilisticProduction(names[tag], [word], prob=math.exp(score))
            for word, scores in zip(
                tokens, parser._model.search.lexicon.look_up(tokens).tags, strict=True
            )
            for tag, score in enumerate(scores)
            if score > -math.inf
        ]
        grammar = nltk.CFG(names[counts.root], rules + lexical)
        # Newer versions of NLTK give up after a few seconds, unless they are told not to.
        has_limit = "max_time" in inspect.signature(nltk.ViterbiParser).parameters
        options = {"max_time": None} if has_limit else {}
        (peer,) = nltk.ViterbiParser(grammar, **options).parse(tokens)
        assert result.score == pytest.approx(math.log(peer.prob()), abs=1e-4)


def test_the_shipped_model_parses_everyday_english(english):
    (result,) = english.parse(["The cat sat on the mat ."])
    assert result.tree == tree(
        "(TOP (S (NP (DT The) (NN cat)) (VP (VBD sat) (PP (IN on) (NP (DT the) (NN mat)))) (. .)))"
    )
    assert result.status == "ok" and -math.inf < result.score < 0
    assert (REPO / "models/english-pcfg.model").stat().st_size < 5_000_000


@pytest.mark.parametrize("exact", [True, False])
def test_batch_threads_and_backend_change_nothing(english, hardware, exact):
    sentences = [*DEV, DEV[0] + DEV[1] + DEV[2], ["Hello"], *DEV]
    alone = [english.parse([tokens], exact=exact)[0] for tokens in sentences]
    for threads in (1, 3):
        assert (
            spanwise.load("english-pcfg", **hardware, threads=threads).parse(sentences, exact=exact)
            == alone
        )


def test_threads_can_share_a_parser(english):
    jobs = [random.Random(seed).choices(DEV, k=40) for seed in range(8)]
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(english.parse, jobs)) == [english.parse(job) for job in jobs]


def test_one_huge_sentence(english):
    first, huge, last = english.parse([DEV[0], ["owls"] * 5000, DEV[1]])
    assert (first.status, last.status) == ("ok", "ok")
    assert huge.status == "too long: 5000 words, limit 400"
    assert huge.tree.leaves() == ["owls"] * 5000 and huge.score == -math.inf


def test_no_parse_gets_a_flagged_fallback(train_on):
    results = train_on("(S (N owls) (V hunt))").parse(["owls hunt", "hunt owls hunt", "owls hunt"])
    assert [result.status for result in results] == ["ok", "no parse", "ok"]
    assert results[1].tree == tree("(TOP (X (V hunt) (N owls) (V hunt)))")


def test_unlikely_tags_are_tried_before_giving_up(train_on):
    parser = train_on("(S (N owls) (V hunt))", {"lexicon.tag_cutoff": 1})
    assert parser.parse(["owls owls"])[0].tree == tree("(TOP (S (N owls) (V owls)))")


def test_words_come_back_as_typed(english):
    texts = ["owls Hunt voles", "An owl(s) ( big ) flew", "An owl-LRB-s-RRB- -LRB- big -RRB- flew"]
    recased, typed, escaped = english.parse([text.split() for text in texts])
    assert recased.status == "ok" and recased.tree.leaves() == ["owls", "Hunt", "voles"]
    assert typed.tokens == typed.tree.leaves() == ["An", "owl(s)", "(", "big", ")", "flew"]
    assert (str(typed.tree), typed.score) == (str(escaped.tree), escaped.score)


def test_empty_and_wrong_input(english):
    assert english.parse([]) == []
    assert [r.status for r in english.parse(["Go", " ", [], "Go"])] == [
        "ok",
        "empty",
        "empty",
        "ok",
    ]
    with pytest.raises(SpanwiseError, match="sentence 1: token 2 is empty"):
        english.parse([["a"], ["a", "b", ""]])
    with pytest.raises(SpanwiseError, match="token 0 is not a string"):
        english.parse([[3]])
    with pytest.raises(SpanwiseError, match="not one string"):
        english.parse("owls hunt")


def test_an_iterator_is_streamed(sample_model):
    endless = (DEV[n % len(DEV)] for n in count())
    assert [r.tokens for r in islice(spanwise.load(sample_model).parse(endless), 10)] == DEV


def test_degenerate_trees_train_and_score(train_on):
    parser = train_on("(TOP (. !))\n( (S (-NONE- *)) )\n(S (N owls) (V hunt))")
    gold = [tree("(TOP (. !))"), tree("(TOP (NEW (N owls) (V hunt)))")]
    scores = spanwise.evaluate(gold, [r.tree for r in parser.parse(["!", "owls hunt"])])
    assert (scores["sentences"], scores["f1"], scores["unlabeled"]["f1"]) == (2, 0, 100)
    assert train_on("(TOP (. !))").parse(["!", "! !"])[1].status == "no parse"


def test_a_saved_model_is_the_same_model(sample_model, tmp_path):
    trained = spanwise.train(REPO / "configs/sample.toml")
    loaded = spanwise.load(sample_model)
    assert loaded.parse(DEV) == trained.parse(DEV)
    loaded.save(tmp_path / "again.model")
    assert (tmp_path / "again.model").read_bytes() == sample_model.read_bytes()


def test_bad_model_files(sample_model, write, tmp_path, monkeypatch):
    content = sample_model.read_bytes()
    with zipfile.ZipFile(tmp_path / "other.zip", "w") as archive:
        archive.writestr("manifest.json", "[]")
    flipped = content[:900] + bytes([content[900] ^ 1]) + content[901:]
    for bad in (b"", b"(S (N a))", content[:-40], flipped, (tmp_path / "other.zip").read_bytes()):
        with pytest.raises(SpanwiseError, match=r"bad\.model: not a spanwise model"):
            spanwise.load(write(bad, "bad.model"))
    with pytest.raises(SpanwiseError, match="no such model file; shipped models: english"):
        spanwise.load("klingon")
    monkeypatch.setattr(model_file, "VERSION", 0)
    with pytest.raises(SpanwiseError, match="upgrade spanwise"):
        spanwise.load(sample_model)


def test_a_failed_save_leaves_the_old_model(sample_model, write, tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    old = write(b"old", "kept.model")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(SpanwiseError, match="No space left"):
        spanwise.load(sample_model).save(old)
    assert old.read_bytes() == b"old" and list(tmp_path.iterdir()) == [old]


def test_the_collector_is_left_as_it_was(english):
    for switch, enabled in ((gc.disable, False), (gc.enable, True)):
        switch()
        with pytest.raises(SpanwiseError):
            english.parse([spanwise.Sentence("a", required=[("no such label", 0, 1)])])
        assert gc.isenabled() == enabled


def test_the_default_model_gives_everyday_sentences_ordinary_labels():
    sentences = ["Close the door", "Where did you put my keys?", "Did it rain?", "Results"]
    trees = [result.tree.children[0] for result in spanwise.load().parse(sentences)]
    assert [tree.label for tree in trees] == ["S", "SBARQ", "SQ", "NP"]
    assert (REPO / "models/english.model").stat().st_size <= 25_000_000


def test_a_pipe_into_head_ends_quietly(sample_model, write):
    text = write("the dog barked .\n" * 30_000, "long.txt")
    command = [sys.executable, "-m", "spanwise", "parse", text, "--input", "tokens", "--model"]
    pipes = dict.fromkeys(("stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([*command, sample_model], **pipes) as process:
        assert process.stdout.readline().startswith(b"(TOP")
        process.stdout.close()
        complaints = [line for line in process.stderr if b"compiling" not in line]
    assert process.returncode != 0 and complaints == []
