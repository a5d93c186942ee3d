import itertools
import json
import random

import nltk
import pytest
import torch

import spanwise
from helpers import SAMPLE, sample_sentences, scrambled, tiny, tree
from spanwise import Sentence
from spanwise.chunks.derive import derive_chunks
from spanwise.documents.formats import format_chunks
from spanwise.kinds.chunker.crf import IobCrf

MARKS = ["O", "B-NP", "I-NP", "B-VP", "I-VP"]
COLUMNS = (
    "# made up\n-DOCSTART- -X- O\n\nThe DT B-NP\n# # I-NP\nfell VBD B-VP\n\n\n( ( O\nit PRP I-NP\n"
)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "(S (NP (NP (DT The) (NN morning) (NN flight)) (PP (IN from) (NP (NNP Denver))))"
            " (VP (VBZ has) (VP (VBN arrived))))",
            "[NP The morning flight] [PP from] [NP Denver] [VP has arrived]",
        ),
        (
            "(S (NP (NP (NNP Jo) (POS 's)) (ADJP (RB very) (JJ old))"
            " (NML (NN sea) (NN salt)) (NN box))"
            " (VP (MD will) (ADVP (RB soon)) (VP (VB have)"
            " (S (VP (TO to) (VP (VB go) (PRT (RP up))))))) (. .))",
            "[NP Jo] [NP 's very old sea salt box] [VP will soon have to go] [PRT up] .",
        ),
        (
            "(S (NP (NP (NNS cats)) (CC and) (NP (NNS dogs))) (VP (VP (VBP say) (SBAR (IN that)"
            " (S (NP (PRP it)) (VP (VBZ is) (ADJP (RB too) (JJ hot))))))))",
            "[NP cats] and [NP dogs] [VP say] [SBAR that] [NP it] [VP is] [ADJP too hot]",
        ),
        (
            "(S (NP (PRP We)) (VP (VP (VBD ran)) (CC and) (VP (VBD hid) (ADVP (RB there)))))",
            "[NP We] [VP ran and hid] [ADVP there]",
        ),
    ],
)
def test_chunks_are_derived_as_documented(text, expected):
    chunked = derive_chunks(tree(f"(TOP {text})"))
    assert format_chunks(chunked, "bracket") == expected
    if "Denver" in text:
        assert " ".join(chunked.iob) == "B-NP I-NP I-NP B-PP B-NP B-VP I-VP"


def test_the_crf_equals_enumeration_of_the_valid_paths():
    torch.manual_seed(0)
    crf, scores, lengths = IobCrf(MARKS), 2 * torch.randn(6, 4, 5), torch.tensor([4, 1, 3, 4, 2, 4])
    scores[..., [2, 4]] += 3  # I tags tempt it.
    crf.transitions.data.normal_()
    best, paths = crf.best(scores, lengths)
    losses = []
    for row, length in enumerate(lengths.tolist()):
        valid = {
            path: sum(scores[row, n, b] + crf.transitions[a, b] for n, (a, b) in enumerate(steps))
            for path in itertools.product(range(5), repeat=length)
            if (steps := list(itertools.pairwise((5, *path))))
            and all(b not in (2, 4) or a in (b - 1, b) for a, b in steps)
        }
        assert tuple(paths[row, :length].tolist()) == max(valid, key=valid.get)
        assert torch.isclose(best[row], max(valid.values()), atol=1e-4)
        losses.append(torch.stack(list(valid.values())).logsumexp(0) - best[row])
    assert torch.isclose(crf.loss(scores, lengths, paths), sum(losses), atol=1e-3)


def test_the_scorer_agrees_with_nltks(cli, write):
    rng, files, peer = random.Random(0), ["", ""], nltk.chunk.ChunkScore()
    for _ in range(200):
        gold = rng.choices(MARKS, k=rng.randint(1, 9))
        both = gold, [rng.choice(MARKS) if rng.random() < 0.2 else mark for mark in gold]
        rows = [[(f"w{n}", "T", mark) for n, mark in enumerate(marks)] for marks in both]
        peer.score(*map(nltk.chunk.conlltags2tree, rows))
        for side in range(2):
            files[side] += "".join(" ".join(row) + "\n" for row in rows[side]) + "\n"
    scores = json.loads(cli("evaluate", write(files[0], "g"), write(files[1], "p"), "--json").out)
    expected = [100 * peer.precision(), 100 * peer.recall(), 100 * peer.f_measure()]
    assert [scores[key] for key in ("precision", "recall", "f1")] == pytest.approx(expected)
    assert scores["by_label"]["NP"]["gold"] == sum(c.label() == "NP" for c in peer.correct())


def test_column_files(cli, write):
    path = write(COLUMNS, "c.txt")
    scores = json.loads(cli("evaluate", path, path, "--json").out)
    assert (scores["sentences"], scores["gold"], scores["f1"]) == (2, 3, 100)
    for line in ("fell VBD", "fell VBD X-VP", "fell B-VP", "fell VBD B-VP B-VP"):
        run = cli("evaluate", path, write(COLUMNS.replace("fell VBD B-VP", line), "bad.txt"))
        assert run.code == 2 and "bad.txt:6: expected a word, a tag and then O" in run.err
    run = cli("evaluate", path, write(COLUMNS.replace("fell", "rose"), "bad.txt"))
    assert run.code == 2 and "sentence 1, word 3" in run.err


def test_it_learns_from_columns_what_it_does_from_trees(cli, write, tmp_path):
    columns = write(cli("convert", SAMPLE / "train.mrg", "--format", "chunks").out, "train.txt")
    settings = {"training.epochs": 25, "training.learning_rate": 0.02}
    chunker, sentences = tiny("chunker", settings | {"data.train": columns}), sample_sentences()
    assert chunker.chunk(sentences) == tiny("chunker", settings).chunk(sentences)
    chunker.save(model := tmp_path / "c.model")
    with_tags, without = (
        json.loads(cli("evaluate", SAMPLE / "dev.mrg", "--model", model, "--json", *flag).out)["f1"]
        for flag in ([], ["--no-tags"])
    )
    assert with_tags > 85 and with_tags > without > 50
    out = cli("chunk", columns, "--model", model, "--input", "columns", "--format", "columns").out
    assert [row.split()[:2] for row in out.split("\n")] == [
        row.split()[:2] for row in columns.read_text().split("\n")
    ]


def test_words_alone_are_enough_to_train_on(write):
    chunker = tiny("chunker", {"data.train": write("a B-NP\nb I-NP\n", "c"), "training.epochs": 30})
    assert chunker.chunk(["a b"])[0][:3] == (["a", "b"], ["_", "_"], [("NP", 0, 2)])


def test_an_unknown_tag_is_kept_and_warned_of(caplog):
    chunker = scrambled(tiny("chunker", {"training.epochs": 0}))
    odd, bare = chunker.chunk([Sentence("a b", tags=["ZZ", None]), ["a", "b"]])
    assert odd.tags[0] == "ZZ" and odd.chunks == bare.chunks and "ZZ" in caplog.text


def test_the_shipped_parser_chunks(cli):
    text = "The morning flight from Denver has arrived."
    expected = "[NP The morning flight] [PP from] [NP Denver] [VP has arrived] .\n"
    assert cli("chunk", stdin=text).out == expected
    record = json.loads(cli("chunk", "--format", "json", stdin=text).out)
    assert record["chunks"][0] == {"label": "NP", "start": 0, "end": 3} and record["iob"][-1] == "O"
    (long,) = spanwise.load("english-pcfg", max_length=2).chunk([text])
    assert not long.chunks and long.status.startswith("too long")
