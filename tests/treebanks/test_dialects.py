import io
import random
import re
import subprocess
import sys

import pytest

import spanwise
from helpers import SAMPLE, saved
from spanwise import SpanwiseError, read_trees

ICEPAHC = "( (IP-MAT (NP-SBJ (N-N Hundar-hundur)) (VBPI gelta-gelta) (C 0)) (ID X,.1))"
GREYNIR = r"""( (META (ID-CORPUS 1.3) (URL http://a.example/b) (COMMENT ))
  (S0 (NP (no Hundar (lemma hundur)) (fs Þvert á (lemma Þvert á))) (grm \()))"""


def read(*paths, **options):
    return [str(tree) for tree in read_trees(*paths, **options)]


@pytest.mark.parametrize(
    ("dialect", "text", "expected"),
    [
        ("icepahc", ICEPAHC, "(IP (NP (N Hundar)) (VBPI gelta))"),
        (
            "icepahc",
            "(IP (N vísu$-vísa) (D $na-hinn) (N A-b-a-b) (, ---) (NUM 0-0) (NP *T*-1))",
            "(IP (N vísu) (D na) (N A-b) (, -) (NUM 0))",
        ),
        ("greynir", GREYNIR, "(S0 (NP (no Hundar) (fs Þvert) (fs á)) (grm -LRB-))"),
        ("greynir", "(NP (no Hundar (lemma hundur)))", "(NP (no Hundar))"),
        ("ancora", "(S (ncmp000 perros perro))", "(S (ncmp000 perros))"),
        ("ancora", "(S (sn.e-SUJ *0*) (vmip3p0 son ser) (Fp . .))", "(S (vmip3p0 son) (Fp .))"),
        ("floresta", "(S (n a) (.))", "(S (n a) (. .))"),
        ("spmrl", "(S (V##lem=tomber|m=ind## tombe))", "(S (V tombe))"),
    ],
)
def test_a_dialect_is_detected_and_announced_once(dialect, text, expected, write, caplog):
    path = write(text)
    assert read(path, path) == [f"(TOP {expected})"] * 2
    assert caplog.text.count(f"dialect '{dialect}'") == 1 and "data.dialect" in caplog.text
    caplog.clear()
    assert read(path, dialect=dialect) == [f"(TOP {expected})"] and "--dialect" not in caplog.text


def test_a_flag_and_a_key_override_the_guess(write, cli, train_on):
    path = write(ICEPAHC)
    assert cli("convert", path, "--format", "tokens").out == "Hundar gelta\n"
    as_penn = cli("convert", path, "--format", "tokens", "--dialect", "penn")
    assert as_penn.out == "Hundar-hundur gelta-gelta\n"
    assert "gelta" in saved(train_on(ICEPAHC)).vocabularies["words"]
    assert "gelta-gelta" in saved(train_on(ICEPAHC, {"data.dialect": "penn"})).vocabularies["words"]
    with pytest.raises(SpanwiseError, match="unknown dialect 'x'"):
        read(path, dialect="x")


@pytest.mark.parametrize(
    "text",
    [
        "(NP (JJ well-known))",
        "(S (UH bye-bye) (UH no-no))",
        "(NP (JJ well-known) (JJ long-term) (NN follow-up))",
        "(NP (CD 0) (SYM ##) (NN lemma))",
    ],
)
def test_penn_trees_are_not_taken_for_a_dialect(text, write, caplog):
    assert read(write(text)) == [f"(TOP {text})"] and not caplog.text


@pytest.mark.parametrize("text", ["(NP barn owls)", "(S (NP big bird))", "(S (NN a) (.))"])
def test_a_broken_penn_tree_stays_an_error(text, write):
    with pytest.raises(SpanwiseError, match=r"file\.mrg:1:"):
        read(write(text))


def test_cutting_tags_is_reported_and_can_be_turned_off(write, caplog):
    path = write("(STA+fcl (NP-SBJ (P+v-fin é)) (.))")
    assert read(path) == ["(TOP (STA+fcl (NP (P+v é)) (. .)))"]
    assert "P+v-fin are cut to P+v; --keep-whole-tags" in caplog.text
    caplog.clear()
    assert read(path, keep_whole_tags=True) == ["(TOP (STA+fcl (NP (P+v-fin é)) (. .)))"]
    assert "are cut" not in caplog.text


def test_likely_misreads_are_reported(write, caplog):
    read(write("".join(f"(S (T{number} dogs|dog))\n" for number in range(1100))))
    assert "most words hold a '|'" in caplog.text and "1100 different tags" in caplog.text


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ('<?xml version="1.0"?>\n<corpus>\n<s id="1">\n<graph root="a">\n<terminals>', "TIGER-XML"),
        ('<?xml version="1.0"?>\n<alpino_ds>\n<node/>\n<sentence>Ja</sentence>', "Alpino XML"),
        ("%% word tag\n#BOS 1 0\nJa ITJ -- -- 0\n#EOS 1", "NEGRA export"),
        ("#1:1.[0] S(theme:NP(Head:Nhaa:我)|Head:VA4:走)#。(PERIODCATEGORY)", "Sinica"),
        ("; 새가 운다\n(S\t(NP_SBJ 새/NNG + 가/JKS)\n\t(VP 울/VV + ㄴ다/EF))", "Sejong"),
        ("# text = Go\n1\tGo\tgo\tVERB\tVB\t_\t0\troot\t_\t_\n", "CoNLL-U"),
    ],
)
def test_other_formats_are_named_with_a_way_out(text, name, write, cli):
    for flags in ([], ["--skip-broken"], ["--format", "chunks"]):
        run = cli("convert", write(text), *flags)
        assert run.code == 2 and name in run.err and ("convert it" in run.err or "run " in run.err)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("#1:1.[0] S(theme:NP(Head:Nhaa:我)|Head:VA4:走)#。(PERIODCATEGORY)\n\n", "我 走"),
        ("(S (NP_SBJ 새/NNG + 가/JKS) (VP 울/VV))", "새/NNG+가/JKS 울/VV"),
    ],
)
def test_the_advice_for_another_format_runs(text, words, write, cli, tmp_path):
    advice = re.search("(?:python|sed) .*", cli("convert", write(text, "IN")).err)[0]
    subprocess.run(advice.replace("python", sys.executable), shell=True, check=True, cwd=tmp_path)
    assert cli("convert", tmp_path / "OUT", "--format", "tokens").out == f"{words}\n"


def test_a_zero_beside_an_id_is_empty_unless_it_is_a_numeral(write):
    tree = "(IP-MAT (NP-SBJ (PRO she)) (BEP 0) (P 0) (NP (NUM-N 0)))"
    marked, plain = spanwise.read_trees(write(f"( {tree} (ID DEMO,1.2))\n( {tree})"))
    assert (marked.tags(), len(plain.leaves())) == (["PRO", "NUM"], 4)


@pytest.mark.parametrize(
    ("text", "warns"),
    [
        ("( ( Old dogs ) ( chase cars ) )", True),
        ("((Old dogs) (chase cars))", True),
        ("( The ( old dog ) )", True),
        ("( S ( NP ( NN dogs ) ) )", False),
        ("( (DT the) (NN dog))", False),
        ("(s (np (n dogs)) (v bark))", False),
    ],
)
def test_brackets_with_no_labels_get_a_warning(text, warns, write, cli):
    assert ("seem to have no labels" in cli("convert", write(text)).err) == warns


@pytest.mark.parametrize("encoding", ["big5", "gb2312"])
@pytest.mark.parametrize("gap", [" ", "\n "])
def test_the_encoding_of_a_chinese_treebank_is_named(encoding, gap, tmp_path, cli):
    words = [
        "我",
        "他",
        "的",
        "是",
        "在",
        "有",
        "人",
        "中文",
        "朋友",
        "今天",
        "喜",
        "吃",
        "走",
        "很",
        "好",
        "大",
        "小",
        "山",
        "水",
        "我的家",
    ]
    for seed in range(25):
        leaves = gap.join(f"(N {word})" for word in random.Random(seed).sample(words, 4))
        (path := tmp_path / "a.mrg").write_bytes(f"(S {leaves})\n".encode(encoding))
        run = cli("convert", path)
        assert run.code == 2 and f"{encoding} (" in run.err, leaves


@pytest.mark.parametrize("word", ["AÇÃO", "où", "°C", "Æ", "£5–£9"])
def test_a_western_word_is_not_taken_for_chinese(word, tmp_path, cli):
    (path := tmp_path / "a.mrg").write_bytes(f"(S (N {word}))\n".encode("cp1252"))
    assert word in cli("convert", path).out


def test_skipping_every_tree_is_an_error(write, cli):
    run = cli("convert", write("(S (NP a b))\n(S (N a)"), "--skip-broken")
    assert run.code == 2 and "every tree is broken" in run.err


def test_lists_and_open_files_are_read():
    path = SAMPLE / "dev.mrg"
    with path.open() as text, path.open("rb") as binary:
        assert read(text) == read(binary) == read([path]) == read(path) and not binary.closed
    assert read(io.BytesIO(path.read_text().encode("utf-16")), (path,)) == read(path) * 2
    with pytest.raises(SpanwiseError, match="a path or an open file, not int"):
        read(3)


def test_real_files_give_their_words_and_train(shared):
    folder = shared / "treebanks/dialects"
    greynir = [" ".join(tree.leaves()) for tree in read_trees(folder / "greynir-00002.gld")]
    assert len(greynir) == 10 and greynir[0] == "Frétt af mbl.is"
    trees = list(read_trees(folder / "icepahc-voggur.psd"))
    assert trees[2].leaves() == ["Hann", "gekk", "raulandi", "upp", "allt", "stræt", "ið", "."]
    words = {word for tree in trees for word in tree.leaves()}
    assert "0" not in words and {word for word in words if "-" in word[1:]} == {"all-langan"}
    held_out = trees[::5]
    parser = spanwise.train("pcfg", {"data.train": [t for t in trees if t not in held_out]})
    assert spanwise.evaluate(held_out, parser.parse([t.leaves() for t in held_out]))["f1"] > 30
