import json
import sys
from itertools import count, islice

import pytest

import spanwise
from helpers import FIXTURES
from spanwise import SpanwiseError
from spanwise.languages.table import tokenizer_of
from spanwise.text import spacy_languages
from spanwise.text.convention import TextOptions
from spanwise.text.prose import split_prose

JAPANESE = "(IP (PP (N 猫) (P が)) (VB 寝る) (PU 。))\n"


def cut(text, name="english"):
    sentences = split_prose(text.splitlines(True), tokenizer_of(TextOptions(tokenizer=name)))
    return " | ".join(" ".join(sentence.tokens) for sentence in sentences)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("We will recon-\nsider it.", "We will reconsider it ."),
        ("A well-\r\n  known car-\npet", "A well - known carpet"),
        (
            "An up-to-\ndate, DNA-\nbased 3-\nday anti-\nWar",
            "An up - to - date , DNA - based 3 - day anti-War",
        ),
        ("pre-\nand post-war hippo\xad\npot", "pre - and post-war hippopot"),
        ("The phos-\nphory-\nlation", "The phosphorylation"),
        ("See https://a.org/Bass_(fish) now.", "See https://a.org/Bass_(fish) now ."),
        ("(See www.a.org/b_(c)).", "( See www.a.org/b_(c) ) ."),
        ("(See www.a.org/b).", "( See www.a.org/b ) ."),
        ("4G, 5G and 4K, but 4g and 16GB", "4G , 5G and 4K , but 4 g and 16 GB"),
        ("Great product.Works well!Buy it.", "Great product . | Works well ! | Buy it ."),
        (
            "Use fmt.Println, java.lang.String or amazon.Com now",
            "Use fmt.Println , java.lang.String or amazon.Com now",
        ),
    ],
)
def test_english(text, expected):
    assert cut(text) == expected


def test_a_mended_word_covers_both_its_lines(english):
    text = "It rained. They \x1b[1mrecon-\nsider it."
    result = english.parse_text(text)[1]
    assert (result.tokens[1], text[slice(*result.offsets[1])]) == ("reconsider", "recon-\nsider")


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        (
            "whitespace",
            "don't go , U.S. ally . 猫 。 」 Ya! Ok",
            "don't go , U.S. ally . | 猫 。 」 | Ya! | Ok",
        ),
        ("de", "Er kam z.B. spät.  Sie\nging.\n\nSo", "Er kam z.B. spät . | Sie ging . | So"),
        ("zh", "天气好。走吧。", "天 气 好 。 | 走 吧 。"),
    ],
)
@pytest.mark.slow
def test_other_tokenizers(name, text, expected):
    assert cut(text, name) == expected
    long_text = f"{text}\n" + "Ja. " * 2500
    tokenizer = tokenizer_of(TextOptions(tokenizer=name))
    for sentence in split_prose(long_text.splitlines(True), tokenizer):
        assert [long_text[start:end] for start, end in sentence.offsets] == sentence.tokens


@pytest.mark.slow
def test_japanese_is_cut_into_words():
    pytest.importorskip("sudachipy")
    assert cut("猫が寝る。" * 5000, "ja") == " | ".join(["猫 が 寝る 。"] * 5000)


@pytest.mark.parametrize("gap", ["  ", "\r\n", " \t \n"])
def test_spacys_tokens_are_looked_up_in_the_text(gap, monkeypatch):
    import spacy
    from spacy.tokens import Doc

    pipeline = spacy.blank("xx")
    pipeline.add_pipe("sentencizer")
    # As the Korean tokenizer does, this keeps at most one blank. It also respells a word.
    pipeline.tokenizer = lambda text: Doc(pipeline.vocab, text.replace("Ｘ", "X").split())
    monkeypatch.setattr(spacy_languages, "_pipeline", lambda name: pipeline)
    text = gap.join(["나는", "Ｘ", "간다", ".", "너도", "Ｘ"])
    assert cut(text, "ko") == "나는 Ｘ 간다 . | 너도 Ｘ"


def test_a_model_remembers_its_tokenizer(train_on, tmp_path, cli):
    train_on(JAPANESE, {"text.tokenizer": "zh"}).save(path := tmp_path / "a.model")
    assert [r.tokens for r in spanwise.load(path).parse_text("猫が。猫")] == [
        ["猫", "が", "。"],
        ["猫"],
    ]
    run = cli("parse", "--model", path, "--input", "lines", "--format", "json", stdin="猫が。猫")
    assert json.loads(run.out)["tokens"] == ["猫", "が", "。", "猫"]
    assert spanwise.load(FIXTURES / "pcfg.model").parse(["don't"])[0].tokens == ["do", "n't"]


def test_a_tokenizer_that_cannot_run_is_refused_before_training(train_on, monkeypatch):
    for name, message in {"japanese": "should be english", "qq": "no language of spaCy's"}.items():
        with pytest.raises(SpanwiseError, match=message):
            train_on(JAPANESE, {"text.tokenizer": name})
    parser = train_on(JAPANESE, {"text.tokenizer": "xx"})
    spacy_languages._pipeline.cache_clear()
    monkeypatch.setitem(sys.modules, "spacy", None)
    assert parser.parse([["猫", "が", "寝る", "。"]])[0].status == "ok"
    with pytest.raises(SpanwiseError, match="pip install spacy"):
        parser.parse_text("猫")


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        ("今天天气很好。我们去公园散步。 We left.", "2 of 3 sentences are not like"),
        ("We left. Мы ушли домой.", "sentence 1, which is in another script"),
        (
            "Wir sind gestern früh nach Hause gegangen und haben geschlafen.",
            "not seem to be English",
        ),
        ("El gato negro duerme en la casa de mi abuela.", "not seem to be English"),
        ("Le chat noir dort dans la maison.", "not seem to be English"),
        ("Die Katze liegt im Haus meiner Oma.", "not seem to be English"),
        ("Ana de la Cruz ordered soup a la carte in Los Angeles.", None),
        ("We ate 寿司 for lunch. Café prices rose sharply across several towns. 👍", None),
    ],
)
def test_text_unlike_an_english_models_is_counted(text, notice, english, caplog):
    english.parse_text(text)
    assert notice in caplog.text if notice else not caplog.text


def test_text_unlike_another_models_is_counted(train_on, tmp_path, cli):
    train_on(JAPANESE).save(path := tmp_path / "a.model")
    for text, cause in {
        "猫 が 寝る 。": None,
        "猫が部屋で寝ている。": "<stdin>:1, which is not cut into words",
        "The cat slept.": "is in another script",
    }.items():
        notices = cli("parse", "--model", path, "--input", "lines", stdin=text).err
        assert cause in notices if cause else "not like" not in notices


def test_documents_are_parsed_together_and_given_apart(english):
    texts = ["Good phone. Bad screen.", "", " \n", "It broke.", ""]
    assert english.parse_documents(texts) == [english.parse_text(text) for text in texts]
    assert list(map(len, english.parse_documents(texts, k_best=2))) == [2, 0, 0, 1, 0]
    ((result,),) = english.parse_documents(["<p>It broke."], markup="html")
    assert result.offsets[0] == (3, 5)
    numbers = count()
    endless = english.parse_documents("It rained on the town all day." for _ in numbers)
    assert [len(results) for results in islice(endless, 2)] == [1, 1] and next(numbers) < 10_000


@pytest.mark.parametrize(
    ("call", "given", "message"),
    [
        ("parse_text", ["a"], "call parse_documents"),
        ("parse_documents", "a", "call parse_text"),
        ("parse_documents", {"text": "a"}, "pass the column"),
        ("parse_documents", ["a", float("nan")], "text 1: should be a string, not nan"),
    ],
)
def test_a_wrong_call_names_the_right_one(call, given, message, english):
    with pytest.raises(SpanwiseError, match=message):
        getattr(english, call)(given)


def test_conllu_keeps_its_comments(cli, write):
    comments = ["# newdoc id = d", "# sent_id = d-1", "# text = Go"]
    row = "1\tGo" + "\t_" * 8
    path = write("\n".join([*comments, row, "", row, "", "#last", row, ""]), "a.conllu")
    parse = "parse", "--model", "english-pcfg", "--input", "conllu", path.parent, "--format"
    blocks = cli(*parse, "conllu").out.strip().split("\n\n")
    assert [block.splitlines()[:-1] for block in blocks] == [comments, [], ["#last"]]
    first = json.loads(cli(*parse, "json").out.splitlines()[0])
    assert (first["sent_id"], first["comments"]) == ("d-1", comments)
