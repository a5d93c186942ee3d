"""Universal Dependencies, against the guidelines, the official validator and gold data."""

import csv
import io
import lzma
import pickle
import random
import runpy
import subprocess
import sys
from itertools import islice
from pathlib import Path

import pytest

import spanwise
from helpers import FIXTURES, REPO
from spanwise import Tree
from spanwise.languages.english.universal import features
from spanwise.languages.english.universal.convert import to_graph
from spanwise.languages.english.universal.head_table import HEADS
from spanwise.languages.english.universal.lemmas import lemma_of
from spanwise.languages.english.universal.patterns import terms_of
from spanwise.languages.english.universal.relation_table import RELATIONS
from spanwise.languages.table import ENGLISH
from spanwise.parsing.results import set_language
from spanwise.trees.function_tags import without_function_tags

# Each tree, its basic arcs as head>dependent:relation, and the arcs that DEPS adds. They are
# model-labelled, after the guidelines of Universal Dependencies. Every word's own arc is listed.
ANALYSES = [
    (
        "(S (NP-SBJ (PRP She)) (VP (VBZ is) (RB not) (NP-PRD (DT a) (NN doctor))) (. .))",
        "doctor>She:nsubj doctor>is:cop doctor>not:advmod doctor>a:det doctor>.:punct",
        "",
    ),
    (
        "(S (NP-SBJ (PRP It)) (VP (VBZ has) (VP (VBN been) (VP (VBN eaten) (PP (IN by) (NP-LGS "
        "(NNP Ann) (NNP Smith)))))))",
        "eaten>It:nsubj:pass eaten>has:aux eaten>been:aux:pass Ann>by:case eaten>Ann:obl:agent "
        "Ann>Smith:flat",
        "",
    ),
    (
        "(S (NP-SBJ (EX There)) (VP (VBP are) (NP-PRD (CD two) (NN dog) (NNS bowls)) (PP-PRP "
        "(IN because) (IN of) (NP (PRP him)))))",
        "are>There:expl bowls>two:nummod bowls>dog:compound are>bowls:nsubj him>because:case "
        "because>of:fixed are>him:obl",
        "",
    ),
    (
        "(S (NP-SBJ (NP (NNS Cats)) (, ,) (NP (NNS dogs)) (CC and) (NP (NNS mice))) (VP (VBP eat) "
        "(CC or) (VBP hide) (NP (NN food))))",
        "eat>Cats:nsubj dogs>,:punct Cats>dogs:conj mice>and:cc Cats>mice:conj hide>or:cc "
        "eat>hide:conj eat>food:obj",
        "eat>dogs:nsubj eat>mice:nsubj hide>Cats:nsubj hide>dogs:nsubj hide>mice:nsubj "
        "hide>food:obj",
    ),
    (
        "(NP (NP (DT the) (NN steak)) (SBAR (WHNP (WDT that)) (S (NP-SBJ (PRP we)) (VP (VBD tried) "
        "(S (VP (TO to) (VP (VB order))))))))",
        "steak>the:det order>that:obj tried>we:nsubj steak>tried:acl:relcl order>to:mark "
        "tried>order:xcomp",
        "order>steak:obj steak>that:ref order>we:nsubj:xsubj",
    ),
    (
        "(S (NP-SBJ (PRP I)) (VP (VBP want) (S (NP-SBJ (PRP him)) (VP (TO to) (VP (VB be) "
        "(VP (VBN paid)))))))",
        "want>I:nsubj want>him:obj paid>to:mark paid>be:aux:pass want>paid:xcomp",
        "paid>him:nsubj:pass:xsubj",
    ),
    (
        "(SBARQ (WHNP (WP Who)) (SQ (VBD did) (NP-SBJ (PRP you)) (VP (VB talk) (PP-CLR (IN to)))))",
        "talk>Who:obl talk>did:aux talk>you:nsubj Who>to:case",
        "",
    ),
    (
        "(SBARQ (WHNP (WP What)) (SQ (VBZ is) (NP-SBJ (PRP$ your) (NN name))) (. ?))",
        "What>is:cop name>your:nmod:poss What>name:nsubj What>?:punct",
        "",
    ),
    (
        "(S (NP-SBJ (PRP It)) (VP (VBZ is) (ADJP-PRD (JJ clear)) (SBAR (IN that) (S (NP-SBJ "
        "(PRP he)) (VP (VBD gave) (NP (PRP us)) (NP (NP (NNP Bob) (POS 's)) (NN car)))))))",
        "clear>It:expl clear>is:cop gave>that:mark gave>he:nsubj clear>gave:csubj gave>us:iobj "
        "car>Bob:nmod:poss Bob>'s:case gave>car:obj",
        "",
    ),
    (
        "(S (SBAR-ADV (IN If) (S (NP-SBJ (PRP it)) (VP (VBZ rains)))) (, ,) (VP (VB give) (PRT "
        "(RP up)) (NP-TMP (NN today)) (PRN (-LRB- [) (INTJ (UH please)) (-RRB- ]))))",
        "rains>If:mark rains>it:nsubj give>rains:advcl rains>,:punct give>up:compound:prt "
        "give>today:obl:unmarked please>[:punct give>please:discourse please>]:punct",
        "",
    ),
]


@pytest.fixture(scope="module")
def parser():
    return spanwise.load(device="cpu")


@pytest.fixture
def validate(tmp_path):
    def validate(conllu):
        file = tmp_path / "checked.conllu"
        file.write_text(conllu, "utf-8")
        command = [Path(sys.executable).with_name("udvalidate"), "--lang=en", "--level=2", file]
        run = subprocess.run(command, capture_output=True, text=True)
        assert run.returncode == 0 and "PASSED" in run.stdout + run.stderr, run.stdout + run.stderr

    return validate


@pytest.mark.parametrize("has_function_tags", [True, False])
@pytest.mark.parametrize(("brackets", "basic", "added"), ANALYSES)
def test_each_construction_has_the_guidelines_analysis(brackets, basic, added, has_function_tags):
    tree = Tree.fromstring(brackets)
    graph = to_graph(tree if has_function_tags else without_function_tags(tree))
    forms = graph.forms

    def written(word, head, relation):
        return f"{forms[head]}>{forms[word]}:{relation}"

    arcs = list(enumerate(zip(graph.heads, graph.relations, strict=True)))
    assert [written(word, *arc) for word, arc in arcs if arc[0] >= 0] == basic.split()
    enhanced = {written(word, *own) for word, arc in arcs for own in graph.arcs(word) if own != arc}
    assert enhanced == set(added.split())


def test_the_tables_name_only_features_that_exist():
    listed = [*features.OF_TAG.values(), *features.OF_LABEL.values()]
    listed += [named for _, _, named in [*features.OF_LEMMA, *features.GAINED]]
    known = {*" ".join(listed).split(), *ENGLISH.glosses.phrases, "word", "adjunct"}
    known |= {f"-{tag}" for tag in features.KEPT_TAGS}
    known |= {"existential", "contracted", "fixed", "outer"}
    patterns = [*HEADS, *(pattern for _, pattern, _ in features.GAINED)]
    patterns += [pattern for rows in HEADS.values() for row in rows for pattern in row[1:]]
    patterns += [pattern for rule in RELATIONS for pattern in rule._replace(side="")[1:]]
    named = {name for pattern in patterns for _, names in terms_of(pattern) for name in names}
    assert not (named | features.INHERITED) - known


LEMMAS = """
hoping/VBG/hope hopping/VBG/hop visited/VBD/visit created/VBN/create tried/VBD/try died/VBD/die
agreed/VBD/agree putting/VBG/put added/VBD/add controlled/VBN/control installed/VBN/install
singing/VBG/sing changing/VBG/change went/VBD/go rewritten/VBN/rewrite
misunderstood/VBD/misunderstand bathing/VBG/bathe
lying/VBG/lie focused/VBD/focus focuses/VBZ/focus watches/VBZ/watch uses/VBZ/use goes/VBZ/go
cities/NNS/city movies/NNS/movie boxes/NNS/box houses/NNS/house buses/NNS/bus shoes/NNS/shoe
potatoes/NNS/potato women/NNS/woman knives/NNS/knife analyses/NNS/analysis CEOs/NNS/CEO
Americans/NNPS/American bigger/JJR/big happiest/JJS/happy nicer/JJR/nice better/JJR/good
better/RBR/well me/PRP/I An/DT/a n\u2019t/RB/not ca/MD/can Paris/NNP/Paris 1,000/CD/1000
glorping/VBG/glorp blicked/VBD/blick snazzled/VBN/snazzle saw/NN/saw found/VB/found
"""


def test_lemmas():
    cases = [case.split("/") for case in LEMMAS.split()]
    assert [[word, tag, lemma_of(word, tag)] for word, tag, _ in cases] == cases


def summary(predicate):
    arguments = [predicate.subject, *predicate.objects, *predicate.others]
    parts = [" ".join(filter(None, [a.preposition, a.text])) if a else "-" for a in arguments]
    marks = "not " * predicate.negated + "passive " * (predicate.voice == "passive")
    return f"{marks}{predicate.lemma}({', '.join(parts)})"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("She promised him to leave.", "promise(She, him, to leave) leave(She)"),
        ("She persuaded him to leave.", "persuade(She, him, to leave) leave(him)"),
        ("She was told to leave.", "passive tell(She, to leave) leave(She)"),
        ("He seems to like her.", "seem(He, to like her) like(He, her)"),
        (
            "I ate the steak that we ordered.",
            "eat(I, the steak that we ordered) order(we, the steak)",
        ),
        ("This is the steak we ordered.", "be(This, the steak we ordered) order(we, the steak)"),
        ("I sold the house I lived in.", "sell(I, the house I lived in) live(I, in the house)"),
        ("Which book did you want to read?", "want(you, to read) read(you, Which book)"),
        ("Ann and Bob came and left.", "come(Ann and Bob) leave(Ann and Bob)"),
        ("She cooked and ate the fish.", "cook(She, the fish) eat(She, the fish)"),
        ("She smiled and took the cup.", "smile(She) take(She, the cup)"),
        ("He did not eat or drink.", "not eat(He) not drink(He)"),
        ("He not only sang but also danced.", "sing(He) dance(He)"),
        ("He was never seen by the police.", "not passive see(He, by the police)"),
        ("He was seen and arrested.", "passive see(He) passive arrest(He)"),
        ("They gave up (too soon) on Monday.", "give up(They, on Monday)"),
        ("She bought a book (a thick one).", "buy(She, a book (a thick one))"),
        ("On Monday she was afraid of dogs.", "be(she, on Monday, afraid of dogs)"),
        ("We double-checked it.", "double-check(We, it)"),
        (
            "The trouble is that he did not leave.",
            "be(The trouble, that he did not leave) not leave(he)",
        ),
    ],
)
def test_predicates_say_who_did_what(parser, text, expected):
    (result,) = parser.parse([text], function_tags=True)
    assert " ".join(map(summary, result.predicates())) == expected
    for predicate in result.predicates():
        assert text[predicate.char_start : predicate.char_end] == predicate.verb
        for argument in filter(None, [predicate.subject, *predicate.objects, *predicate.others]):
            assert text[argument.char_start : argument.char_end] == argument.text


def test_the_command_and_python_give_the_same_words(parser, cli):
    text = "Hello.  It's been raining, hasn't it?"
    rows = [line.split("\t") for line in cli("parse", "--format=ud", stdin=text).out.splitlines()]
    words = [
        word for result in parser.parse_text(text, function_tags=True) for word in result.words()
    ]
    assert [(*row[1:5], row[6], row[7]) for row in rows if len(row) == 10] == [
        (*word[:4], "0" if word.head is None else str(word.head + 1), word.relation)
        for word in words
    ]
    assert [text[word.char_start : word.char_end] for word in words] == [w.text for w in words]
    assert (words[3].lemma, words[3].upos) == ("have", "AUX")
    (result,) = pickle.loads(pickle.dumps(parser.parse([["Dogs", "bark"]])))
    assert result.words()[0].char_start is None and result.predicates()[0].subject.text == "Dogs"
    assert parser.parse([""])[0].words() == parser.parse([""])[0].predicates() == []


def test_predicates_are_printed_with_a_tables_other_columns(cli):
    table = REPO / "data/reviews.csv", "--input=csv", "--column=review"
    rows = csv.DictReader(io.StringIO(cli("parse", *table, "--format=predicates").out))
    columns = "row", "stars", "lemma", "voice", "subject", "object", "others"
    assert [[row[column] for column in columns] for row in rows] == [
        ["2", "5", "make", "passive", "The soup", "", "with fresh herbs"],
        ["2", "5", "love", "active", "We", "it", ""],
        ["3", "2", "burn", "passive", "the bread", "", ""],
    ]


def texts_of(conllu):
    return [line[len("# text = ") :] for line in conllu.splitlines() if line.startswith("# text")]


def test_the_text_is_spaced_as_it_was_typed(cli):
    def texts(*arguments, stdin):
        return texts_of(cli(*arguments, "--format=ud", stdin=stdin).out)

    assert texts("parse", stdin="It's (very)\n  good!") == ["It's (very) good!"]
    page = '<p>A <a href="x y">dog</a>, a&nbsp;cat<br>and I.</p>'
    assert texts("parse", "--input=html", stdin=page) == ["A dog, a cat and I."]
    tree = (
        "(S (`` ``) (NP (-NONE- *)) (VB Do) (RB n't) (-LRB- -LRB-) (VB go) (-RRB- -RRB-) ('' ''))"
    )
    assert texts("convert", "-", stdin=tree) == ['"Don\'t (go)"']
    once = cli("parse", "--format=ud", stdin="It's good!").out.replace("id = 1", "id = mine")
    assert cli("parse", "--format=ud", "--input=conllu", stdin=once).out == once


AWKWARD = [
    "Cafe\u0301 au lait, \u0301x and a|b _ #1 :) \U0001f389!",
    "!!! ... ??? 1\ufffdSS",
    "and or but , and",
    "See `a  b` at http://example.org/a_b?c=d.",
    "what who which that whom",
    "word " * 700,
]


@pytest.mark.parametrize("model", ["english", "english-pcfg"])
def test_the_validator_accepts_awkward_text_and_flat_trees(cli, write, validate, model):
    files = [REPO / "data/sentences.txt", write("\n\n".join(AWKWARD), "a b.md")]
    options = "--format=ud", f"--model={model}"
    for more in ([], ["--max-length=3"]):
        run = cli("parse", *files, *options, *more)
        assert run.code == 0 and "fallback" in run.err
        validate(run.out)


def random_tree(rng, depth):
    if depth == 0 or rng.random() < 0.35:
        tag, word = rng.choice(WORDS.split()).split("/")
        return Tree(tag, [word])
    children = [random_tree(rng, depth - 1) for _ in range(rng.randint(1, 5))]
    return Tree(rng.choice(LABELS.split()), children)


WORDS = """
VBZ/is VBZ/is VBN/seen VB/want VBD/promised VBG/going MD/can TO/to IN/of IN/by IN/that IN/because
IN/as RB/well RB/not CC/and CC/and CC/either ,/, ,/, ./. -LRB-/[ -RRB-/] DT/the NN/dog NNP/Ann
NNP/Smith PRP/it EX/there WDT/which WP/what WRB/where JJ/big CD/2 POS/'s ZZ/zz
"""
LABELS = """
S S VP VP VP NP NP NP-SBJ NP-SBJ SBAR SBAR SBAR-NOM SBARQ SQ WHNP WHNP PP ADJP-PRD S-PRD NP-TPC
ADVP QP PRN UCP CONJP FRAG ODD
"""


def test_any_tree_gives_a_valid_graph_and_predicates(cli, validate):
    rng = random.Random(0)
    trees = [random_tree(rng, 4) for _ in range(700)]
    deep = "(S (NP (NN dog)) (VP (VB say) " * 1500 + "(NN x)" + "))" * 1500
    run = cli("convert", "-", "--format=ud", stdin="\n".join(map(str, trees)))
    assert len(texts_of(run.out)) == len(trees)
    validate(run.out)
    for tree in [*trees, Tree.fromstring(deep), Tree("S", ["bare", Tree("NP"), "words"])]:
        result = spanwise.Result(tree.leaves(), tree, 0)
        set_language(result, "english")
        assert [word.head for word in result.words()].count(None) == 1
        for predicate in result.predicates():
            for argument in filter(
                None, [predicate.subject, *predicate.objects, *predicate.others]
            ):
                assert argument.end <= predicate.start or argument.start >= predicate.end


def test_another_language_gets_a_clear_error(cli, train_on, write, tmp_path):
    trees = "(IP (N hundar) (V gelta))\n(IP (N kettir) (V sofa))"
    train_on(trees).save(model := tmp_path / "other.model")
    (result,) = spanwise.load(model).parse(["hundar gelta"])
    for call in (result.words, result.predicates, pickle.loads(pickle.dumps(result)).words):
        with pytest.raises(spanwise.SpanwiseError, match="need English with the Penn"):
            call()
    for arguments in (
        ("parse", f"--model={model}", "--format=ud"),
        ("parse", f"--model={model}", "--format=predicates"),
        ("convert", write(trees), "--format=ud"),
    ):
        run = cli(*arguments, stdin="hundar gelta")
        assert (run.code, run.out) == (2, "") and "need English with the Penn" in run.err
    # A model that names no language is taken for English if it has Penn's tags.
    assert spanwise.load(FIXTURES / "pcfg.model").parse(["The dog barked."])[0].predicates()


def test_the_validator_accepts_reviews_chat_contracts_and_a_gold_treebank(shared, cli, validate):
    lines = []
    for name in ("reviews-cebab", "chat-ubuntu-irc", "chat-openassistant", "law-cuad"):
        with lzma.open(shared / f"text/{name}.txt.xz", "rt", encoding="utf-8") as file:
            lines += islice(file, 500)
    run = cli("parse", "--format=ud", "--input=lines", stdin="".join(lines))
    assert len(texts_of(run.out)) == 2000
    validate(run.out)
    validate(cli("convert", shared / "treebanks/masc-full/dev", "--format=ud").out)


def test_the_scores_on_web_text(shared, cli):
    scoring = runpy.run_path(str(shared / "score_ud.py"))
    gold = shared / "scoring/ewt-dev.conllu.xz"
    predicted = cli("parse", gold, "--input=conllu", "--format=ud").out
    texts = lzma.decompress(gold.read_bytes()).decode(), predicted
    scores = scoring["score"](*map(scoring["read"], texts))
    least = {"LAS": 86, "UPOS": 95.5, "lemmas": 98, "arguments": 91.5}
    assert all(scores[name] >= least[name] for name in least), scores
