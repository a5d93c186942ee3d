"""The real clients of CoreNLP, against a server on loopback. None starts or fetches anything."""

import json

import nltk
import pytest
import requests
from nltk.parse.corenlp import CoreNLPDependencyParser, CoreNLPParser

import spanwise
from helpers import FIXTURES
from helpers.serving import serving

TEXT = "She left the party (early).\n\nI know that the café's window was broken by 🎉 them."
PCFG = FIXTURES / "pcfg.model"
FORM = {"Content-Type": "application/x-www-form-urlencoded"}


@pytest.fixture(scope="module")
def server():
    with serving("--model", "english", "--model", PCFG) as running:
        yield running


@pytest.fixture(scope="module")
def parser():
    return spanwise.load(device="cpu")


def words_of(response):
    sentences = response.json()["sentences"]
    return " | ".join(" ".join(token["word"] for token in own["tokens"]) for own in sentences)


def trees_of(answer):
    return [nltk.Tree.fromstring(sentence["parse"]) for sentence in answer["sentences"]]


def rooted(result):
    return nltk.Tree.fromstring(str(result.tree).replace("(TOP", "(ROOT", 1))


def test_nltk_s_client_parses(server, parser):
    client = CoreNLPParser(server.url)
    assert list(client.parse_text(TEXT)) == list(map(rooted, parser.parse_text(TEXT)))
    lines = ["I can't go. Sorry!", "Where is Ann's dog?"]
    expected = list(map(rooted, parser.parse(lines)))
    assert [next(trees) for trees in client.raw_parse_sents(lines)] == expected
    assert next(client.raw_parse(lines[1])) == expected[1]
    assert [next(t) for t in client.parse_sents(tree.leaves() for tree in expected)] == expected
    assert next(client.raw_parse("Type a \\ (here)")).leaves()[2:4] == ["\\", "-LRB-"]
    other = next(client.raw_parse("The dog barked.", properties={"parse.model": "pcfg"}))
    assert other == rooted(spanwise.load(PCFG).parse(["The dog barked."])[0])


def test_nltk_s_client_tags_and_tokenizes(server):
    client = CoreNLPParser(server.url, tagtype="pos")
    words = ["The", "old", "dog", "barked", ".", "It", "ran", "("]
    tagged = client.tag(words)
    assert [word for word, _ in tagged] == words and tagged[2:4] == [
        ("dog", "NN"),
        ("barked", "VBD"),
    ]
    assert client.tag_sents([["Go"], []]) == [[("Go", "VB")], []]
    assert list(client.tokenize("Don't pay $3.88.\nOK?")) == [
        "Do",
        "n't",
        "pay",
        "$",
        "3.88",
        ".",
        "OK",
        "?",
    ]
    as_given = {"tokenize.whitespace": "true"}
    assert list(client.tokenize("well-known. Go", as_given)) == ["well-known.", "Go"]
    for encoding in ("latin-1", "utf-16"):
        assert list(CoreNLPParser(server.url, encoding).tokenize("A café")) == ["A", "café"]


def test_corenlp_s_tokens_have_java_s_offsets_and_their_spaces(server):
    text = " 🎉 We won .\nThey  lost ! "
    for properties in ({}, {"tokenize.whitespace": True}, {"ssplit.eolonly": "true"}):
        response = server.post(
            "/", data=text.encode(), params={"properties": json.dumps(properties)}
        )
        first, second = response.json()["sentences"]
        tokens = first["tokens"] + second["tokens"]
        assert (
            "".join(t["before"] + t["originalText"] for t in tokens) + tokens[-1]["after"] == text
        )
        for token in tokens:
            units = slice(2 * token["characterOffsetBegin"], 2 * token["characterOffsetEnd"])
            assert text.encode("utf-16-le")[units].decode("utf-16-le") == token["word"]
            assert (
                text[token["codepointOffsetBegin"] : token["codepointOffsetEnd"]] == token["word"]
            )


def test_nltk_gets_the_lemmas_and_dependencies_that_python_gives(server, parser):
    text = "The steaks that we ordered were cold."
    (result,) = parser.parse([text], function_tags=True)
    graph = next(CoreNLPDependencyParser(server.url).raw_parse(text))
    nodes = [graph.nodes[number + 1] for number in range(len(result.tokens))]
    assert [(node["lemma"], node["head"], node["rel"]) for node in nodes] == [
        (word.lemma, 0, "ROOT") if word.head is None else (word.lemma, word.head + 1, word.relation)
        for word in result.words()
    ]
    response = server.post("/", data=text.encode(), params={"annotators": "parse,depparse"})
    (sentence,) = response.json()["sentences"]
    assert "-SBJ" not in sentence["parse"] and sentence["basicDependencies"][0]["dep"] == "ROOT"
    enhanced = {
        (arc["governorGloss"], arc["dep"], arc["dependentGloss"])
        for arc in sentence["enhancedPlusPlusDependencies"]
    }
    assert {("ordered", "obj", "steaks"), ("steaks", "ref", "that")} <= enhanced
    response = server.post("/", data=b"Dogs ran.", params={"annotators": "lemma"})
    (sentence,) = response.json()["sentences"]
    assert [token["lemma"] for token in sentence["tokens"]] == ["dog", "run", "."]
    assert sentence.keys() == {"index", "tokens"} and "Spanwise-Notices" not in response.headers


def test_what_corenlp_has_and_spanwise_lacks_is_refused_by_name(server):
    with pytest.raises(requests.HTTPError) as failure:
        CoreNLPParser(server.url, tagtype="ner").tag(["Oslo"])
    assert "no annotator ner;" in failure.value.response.text
    for properties, message in [
        ({"outputFormat": "xml"}, "'xml'"),
        ({"pos.model": "a/tagger"}, "no property 'pos.model'"),
        ({"parse.model": str(PCFG)}, "no model is called"),
        ({"pipelineLanguage": "zh"}, "for English, not 'zh'"),
        ({"properties": "{'outputFormat': 'serialized'}"}, "output_format="),
        ({"properties": "['a']"}, "should be a JSON object"),
        ({"ssplit.eolonly": "maybe"}, "true or false"),
    ]:
        response = server.post("/", data=b"Go.", params=properties)
        assert response.status_code == 422 and message in response.text
    for properties in ("{'a': __import__('os')}", "{'a'", "'a'" + "(" * 500):
        assert server.post("/", data=b"a", params={"properties": properties}).status_code == 400
    assert "has no /semgrex" in server.post("/semgrex", data=b"a").text
    assert server.post("/", data=b"caf\xe9").status_code == 400
    for charset in ("nonsense", "punycode", "base64"):
        headers = {"Content-Type": f"text/plain; charset={charset}"}
        assert server.post("/", data=b"a", headers=headers).status_code == 415


@pytest.mark.slow
def test_stanza_s_client(server, parser):
    from stanza.server import CoreNLPClient, StartServer

    options = {"start_server": StartServer.DONT_START, "output_format": "json"}
    with CoreNLPClient(endpoint=server.url, annotators=["pos", "parse"], **options) as client:
        assert client.is_alive()
        expected = list(map(rooted, parser.parse_text(TEXT)))
        assert trees_of(client.annotate(TEXT)) == expected
        assert trees_of(client.annotate(TEXT, properties="english")) == expected
        as_given = {"tokenize.whitespace": True, "ssplit.eolonly": True}
        assert trees_of(client.annotate("Go. Go", properties=as_given))[0].leaves() == ["Go.", "Go"]
        first, second = client.tregex("🎉 Go. We fed the old  dog.", "NP < JJ=kind")["sentences"]
    kind = {"match": "(JJ old)\n", "spanString": "old"} | offsets(17, 20)
    phrase = {"match": "(NP (DT the) (JJ old) (NN dog))\n", "spanString": "the old  dog"}
    assert first == {}
    assert second == {
        "0": {"sentIndex": 1, "namedNodes": [{"kind": kind}]} | phrase | offsets(13, 25)
    }


def offsets(start, end):
    """After one emoji, Java counts one more than Python."""
    in_java = {"characterOffsetBegin": start + 1, "characterOffsetEnd": end + 1}
    return in_java | {"codepointOffsetBegin": start, "codepointOffsetEnd": end}


def test_pycorenlp(server, parser):
    from pycorenlp import StanfordCoreNLP

    client = StanfordCoreNLP(server.url)
    text = f"{TEXT} It is 5%20+1."
    answer = client.annotate(text, {"annotators": "parse", "outputFormat": "json", "timeout": 9})
    # On today's Python, this client's own call of json.loads fails, and it returns the text.
    assert trees_of(json.loads(answer)) == list(map(rooted, parser.parse_text(text)))
    (found,) = client.regex("/tregex", "Dogs bark.", "ROOT", False)["sentences"]
    assert found["0"]["match"].startswith("(ROOT (S")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:invalid escape", "ignore::ResourceWarning")
def test_stanfordcorenlp(server, parser):
    from stanfordcorenlp import StanfordCoreNLP

    client, text = StanfordCoreNLP("http://127.0.0.1", port=server.port), "The café closed."
    assert client.word_tokenize(text, span=True)[1] == [(0, 3), (4, 8), (9, 15), (15, 16)]
    assert client.pos_tag(text)[1:3] == [("café", "NN"), ("closed", "VBD")]
    assert nltk.Tree.fromstring(client.parse(text)) == rooted(parser.parse([text])[0])
    assert client.dependency_parse(text)[:3] == [("ROOT", 0, 3), ("det", 2, 1), ("nsubj", 3, 2)]


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("She%20paid", "She paid"),
        ("She+paid+5%25+in+the+caf%C3%A9", "She paid 5 % in the café"),
        ("She paid 5% + 1", "She paid 5 % + 1"),
        ("2 + 2", "2 + 2"),
        ("C++", "C++"),
        ("5%bad", "5 % bad"),
    ],
)
def test_a_form_is_decoded_and_plain_text_from_curl_is_not(server, body, words):
    assert words_of(server.post("/", data=body.encode(), headers=FORM)) == words


@pytest.mark.parametrize(
    ("properties", "marked"),  # A bar stands where a sentence ends.
    [
        ({"tokenize.whitespace": True}, "Go . '' | She left !! | Yes"),
        ({"tokenize.language": "Whitespace"}, ') Go . | " No ?! " -RRB- | " So ... it "'),
        ({"ssplit.newlineIsSentenceBreak": "always"}, "A title\n| It rained . | Yes"),
        ({"ssplit.newlineIsSentenceBreak": "never"}, "It\n\nrained . | Yes"),
    ],
)
def test_sentences_end_as_in_corenlp(server, properties, marked):
    text, params = marked.replace("| ", ""), {"properties": str(properties)}
    assert words_of(server.post("/", data=text.encode(), params=params)) == " ".join(marked.split())


def test_probes_are_answered(server):
    for route, answer in {"/ping": "pong\n", "/live": "live\n", "/ready": "ready\n"}.items():
        assert requests.get(server.url + route).text == answer
        assert requests.head(server.url + route).status_code == 200
    assert requests.head(server.url).status_code == 200
