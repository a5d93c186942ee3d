"""A real server's answers, against those of the commands."""

import csv
import http.client
import io
import json
import re
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest
import requests
from pydantic import ValidationError

import spanwise
from helpers import FIXTURES, REPO, sample_sentences
from helpers.serving import serving
from spanwise.server import limits
from spanwise.server.bodies import ParseBody

TEXT = "She left the party (early).\n\nI know that the café's window was broken by 🎉 them."
PCFG = FIXTURES / "pcfg.model"


@pytest.fixture(scope="module")
def server():
    with serving("--model", "english", "--model", PCFG, "--allow-host", "Trees.example") as running:
        yield running


@pytest.fixture(scope="module")
def parser():
    return spanwise.load(device="cpu")


def lines_of(run):
    assert run.code == 0, run.err
    return [json.loads(line) for line in run.out.splitlines()]


def notices_of(response):
    return json.loads(response.headers.get("Spanwise-Notices", "[]"))


@pytest.mark.parametrize(
    ("options", "flags"),
    [
        ({}, []),
        ({"function_tags": True, "k_best": 3}, ["--function-tags", "--k-best=3"]),
        ({"samples": 4, "seed": 7}, ["--samples=4", "--seed=7"]),
        ({"marginals": True, "probabilities": True}, ["--marginals", "--probabilities"]),
        ({"decode": "brackets", "markup": "markdown"}, ["--decode=brackets", "--input=markdown"]),
        ({"model": "pcfg", "exact": True}, ["--model", PCFG, "--exact"]),
    ],
)
def test_parse_gives_the_command_s_json(server, cli, options, flags):
    expected = lines_of(cli("parse", "--format=json", "--device=cpu", *flags, stdin=TEXT))
    assert len(expected) == 2 and server.answer("/parse", text=TEXT, **options) == expected


def test_a_sentence_is_a_string_or_tokens_or_an_object(server, cli):
    def command(text, *flags):
        return lines_of(cli("parse", "--format=json", "--device=cpu", *flags, stdin=text))

    known = {"tokens": ["They", "can", "fish"], "tags": ["PRP", "VBP", "NN"]}
    spans = {"tokens": ["a", "b", "c"], "required": [["PP", 1, 3]], "forbidden": [[0, 1]]}
    answers = server.answer("/parse", sentences=["Go. Now!", "", ["Go.", "("], known, spans])
    assert answers[:2] == command("Go. Now!\n\n", "--input=lines")
    assert answers[2:3] == command("Go. (", "--input=tokens")
    assert spanwise.Tree.fromstring(answers[3]["tree"]).tags() == known["tags"]
    assert answers[4:] == command("a b c", "--input=tokens", "--require=PP:1-3", "--forbid=0-1")
    assert server.answer("/parse", text="") == server.answer("/parse", sentences=[]) == []


def test_search_and_measure_give_the_commands_answers(server, cli, write):
    parsed = cli("parse", "--format=json", "--device=cpu", stdin=TEXT).out
    pattern = "VP < /^VB/=verb"
    expected = lines_of(cli("search", pattern, "--format=json", stdin=parsed))
    expected = [{k: v for k, v in match.items() if k not in ("file", "line")} for match in expected]
    assert len(expected) == 4 and server.answer("/search", pattern=pattern, text=TEXT) == expected
    run = cli("measure", "--pattern-file", write(f"verbs: {pattern}", "p"), stdin=parsed)
    (row,) = csv.DictReader(io.StringIO(run.out))
    del row["file"]
    row.pop("row", None)
    measured = server.answer("/measure", text=TEXT, patterns={"verbs": pattern})
    assert measured == pytest.approx({key: float(value) for key, value in row.items()}, abs=1e-4)


def test_given_trees_are_not_parsed(server):
    trees = ["", "(ROOT (S (NP-SBJ (PRP I))\n  (VP (VBD won))))"]
    (match,) = server.answer("/search", pattern="NP-SBJ", trees=trees, function_tags=True)
    assert (match["sentence"], match["tree"]) == (2, "(NP-SBJ (PRP I))")
    response = server.post("/search", {"pattern": "NP-SBJ", "trees": trees})
    assert response.json() == [] and "only with function_tags" in notices_of(response)[0]
    assert server.answer("/measure", trees=trees)["C"] == 1


def test_warnings_go_to_the_client(server):
    body = {"sentences": ["今天天气很好", {"tokens": ["a"], "tags": ["ZZ"]}, "a " * 401]}
    notices = " ".join(notices_of(server.post("/parse", body)))
    assert "another script" in notices and "'ZZ'" in notices and "too long: 401 words" in notices
    assert "ZZ" not in server.log() and not notices_of(server.post("/parse", {"text": "Hi."}))


@pytest.mark.parametrize(
    ("route", "body", "status", "message"),
    [
        ("/parse", {}, 422, "exactly one of 'text', 'sentences'"),
        ("/parse", {"text": "a", "kbest": 2}, 422, "unknown key 'kbest'; did you mean 'k_best'"),
        ("/parse", {"text": "a", "k_best": "2"}, 422, "'k_best': should be a valid integer"),
        ("/parse", {"text": "a", "k_best": 101}, 422, "less than or equal to 100"),
        ("/parse", {"text": "a", "beam_width": 17}, 422, "less than or equal to 16"),
        ("/parse", {"text": "a", "trace": True}, 422, "a span model has no option 'trace'"),
        ("/parse", {"text": "a", "model": str(PCFG)}, 422, "this server has english, pcfg"),
        ("/parse", {"text": "a", "model": "english-pcfg"}, 422, "no model is called"),
        ("/parse", {"sentences": ["a", ["b", 1]]}, 422, "'sentences.1.1': should be a valid str"),
        ("/parse", {"sentences": ["a", ["b", ""]]}, 422, "sentence 1: token 1 is empty"),
        ("/parse", {"sentences": [{"tokens": ["a"], "required": [[0, 2]]}]}, 422, "0-2 does not"),
        ("/parse", {"sentences": [{"tokens": ["a"], "required": [["Z", 0, 1]]}]}, 422, "'Z'"),
        ("/parse", {"text": "\ud800"}, 400, "not JSON"),
        ("/parse", {"text": "a" * 100_001}, 413, "100,001 characters, where the limit is 100,000"),
        ("/parse", {"text": "a " * 25_001}, 413, "25,001 words"),
        ("/parse", {"sentences": [""] * 5_001}, 413, "5,001 sentences"),
        ("/parse", {"text": "a " * 101, "exact": True}, 413, "101 words in a sentence"),
        ("/parse", {"sentences": ["a"] * 2_001, "marginals": True}, 413, "with a costly option"),
        ("/parse", {"sentences": ["a"] * 501, "k_best": 100}, 413, "words in all the trees"),
        ("/parse", {"sentences": ["a " * 400] * 6}, 413, "2,400 words in sentences of over 100"),
        ("/search", {"text": "a"}, 422, "'pattern': is missing"),
        ("/search", {"text": "a", "pattern": "NP <"}, 422, "the pattern, column 5"),
        ("/search", {"trees": ["(A a)", "(S (A a)"], "pattern": "S"}, 422, "tree 1:1:1: this tree"),
        ("/search", {"trees": ["(A a) (B b)"], "pattern": "S"}, 422, "holds 2 trees"),
        ("/search", {"trees": [f"(A {'(B a_long_word)' * 2000})"], "pattern": "B"}, 413, "answer"),
        ("/measure", {"text": "a", "patterns": {"mine": "<"}}, 422, "mine: the pattern"),
        ("/page/table", {"grammar": "S -> 'a", "sentence": "a"}, 422, "<grammar>:1:6"),
        ("/page/table", {"grammar": str(REPO / "README.md"), "sentence": "a"}, 422, "expected ->"),
        ("/page/merges", {"text": "a"}, 422, "no option 'trace'"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_bad_request_is_told_why(server, route, body, status, message):
    found, detail = server.refusal(route, **body)
    assert found == status and message in detail


@pytest.mark.parametrize("body", [b"{", b'{"text": NaN}', b'{"text": "\xff"}', b"[" * 100_000])
def test_what_is_not_json_is_refused(server, body):
    assert server.post("/parse", data=body).status_code == 400


def test_a_body_with_many_faults_costs_no_more_than_one(server):
    for sentences in ([1] * 1000, [[1] * 1000], [{"tokens": [1] * 1000}]):
        with pytest.raises(ValidationError) as failure:
            ParseBody(sentences=sentences)
        assert failure.value.error_count() == 3  # One for each form that a sentence may have.
    assert "101 keys" in server.post("/parse", dict.fromkeys(map(str, range(101)))).text
    assert "'text' is given twice" in server.post("/parse", data='{"text": "a", "text": "b"}').text


def test_a_body_is_json_whatever_its_type(server):
    form = {"Content-Type": "application/x-www-form-urlencoded"}  # This is what `curl -d` says.
    response = server.post("/parse", data='\ufeff{"text": "1+1"}'.encode(), headers=form)
    assert response.json()[0]["text"] == "1+1"


def test_a_large_body_is_refused_before_it_is_read(server):
    connection = http.client.HTTPConnection("127.0.0.1", server.port, timeout=60)
    connection.request("POST", "/parse", headers={"Content-Length": str(10**10)})
    assert connection.getresponse().status == 413
    connection.close()
    assert server.post("/parse", data=iter([b" " * 100_000] * 11)).status_code == 413  # In chunks.


def test_a_client_that_stalls_or_leaves_harms_no_other(server):
    head = b"POST /parse HTTP/1.1\r\nHost: localhost\r\nContent-Length: 20\r\n\r\n"
    for body in (b'{"text"', b'{"text": "Goodbye."}'):
        with socket.create_connection(("127.0.0.1", server.port)) as client:
            client.sendall(head + body)
            assert server.answer("/parse", text="Hello.")
    assert server.answer("/parse", text="Hello.") and "Traceback" not in server.log()


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({"Host": "localhost:1234"}, 200),
        ({"Host": "[::1]:9000", "Origin": "http://[::1]:9000"}, 200),
        ({"Host": "trees.example", "Origin": "https://trees.example"}, 200),
        ({"Origin": "https://trees.example"}, 200),
        ({"Host": "other.example"}, 403),
        ({"Host": "localhost.other.example"}, 403),
        ({"Host": "other.example@localhost"}, 403),
        ({"Host": "192.0.2.1"}, 403),
        ({"Host": "other.example", "Origin": "http://other.example"}, 403),
        ({"Origin": "http://other.example"}, 403),
        ({"Origin": "http://127.0.0.1:1"}, 403),
        ({"Origin": "null"}, 403),
    ],
    ids=str,
)
def test_a_foreign_host_or_origin_is_refused(server, headers, status):
    assert server.post("/parse", {"text": "Hi."}, headers=headers).status_code == status
    assert requests.get(server.url, headers=headers).status_code == status


@pytest.mark.parametrize("path", ["../app.py", "..%2Fapp.py", "%2E%2E", "/app.py", "a.js"])
def test_only_the_page_s_own_files_are_served(server, path):
    connection = http.client.HTTPConnection("127.0.0.1", server.port, timeout=60)
    connection.request("GET", f"/static/{path}")
    assert connection.getresponse().status == 404
    connection.close()


@pytest.mark.slow
def test_clients_at_once_get_their_own_answers_beside_bad_requests(server, parser):
    sentences = sample_sentences("train") * 4
    bad = [{"tokens": ["a"], "required": [["Z", 0, 1]]}]

    def ask(number):
        options = [{}, {"k_best": 2}, {"model": "pcfg"}, {"samples": 2}][number % 4]
        body = {"sentences": bad if number % 7 == 0 else [sentences[number], "It rained."]}
        response = server.post("/parse", body | options)
        return response.status_code, response.json()

    with ThreadPoolExecutor(32) as pool:
        together = list(pool.map(ask, range(len(sentences))))
    assert together == [ask(number) for number in range(len(sentences))]
    assert [status for status, _ in together[:8]] == [422, *[200] * 6, 422]
    assert together[4][1][0]["tree"] == str(parser.parse([sentences[4]])[0].tree)


def test_a_long_text_comes_back_in_order(server, parser):
    text = " ".join(f"We counted {number} boats." for number in range(2000))
    found = server.answer("/parse", text=text)
    assert found == json.loads(json.dumps([r.to_dict() for r in parser.parse_text(text)]))


@pytest.mark.slow
def test_a_grammar_that_takes_too_long_is_stopped(server):
    slow = "\n".join(f"S{number} -> " + "'a'? " * 250 for number in range(12))
    with ThreadPoolExecutor() as pool:
        stopped = pool.submit(server.refusal, "/page/table", grammar=slow, sentence="a")
        assert server.answer("/search", text="It rained.", pattern="VP")
        assert stopped.result()[0] == 422 and "takes over 5 seconds" in stopped.result()[1]
    assert server.answer("/page/table", grammar="S -> 'a'", sentence="a")["status"] == "ok"


def test_openapi_describes_the_routes_as_they_are_pinned(server):
    """Add to the pinned file, and never take from it."""
    description = requests.get(f"{server.url}/openapi.json").json()
    schemas = description["components"]["schemas"]
    found = {
        f"{method.upper()} {path}"
        for path, methods in description["paths"].items()
        for method in methods
        if not path.startswith("/page/")
    }
    public = (name for name in schemas if not name.startswith("Page"))
    found |= {f"{name}.{key}" for name in public for key in schemas[name]["properties"]}
    assert found == set((FIXTURES / "routes.txt").read_text("utf-8").splitlines())
    options = {"k_best": 2, "samples": 1, "probabilities": True, "marginals": True}
    (sentence,) = server.answer("/parse", text="Go.", **options)
    assert sentence.keys() <= schemas["Sentence"]["properties"].keys()
    (match,) = server.answer("/search", text="Go.", pattern="VP")
    assert match.keys() == schemas["Match"]["properties"].keys()
    english, pcfg = requests.get(f"{server.url}/models").json()
    assert (english["name"], english["kind"], pcfg["name"]) == ("english", "span", "pcfg")
    assert "function_tags" in english["options"] and "function_tags" not in pcfg["options"]


def test_the_manual_states_every_limit():
    section = (REPO / "docs/server.md").read_text("utf-8").split("## Limits")[1].split("\n## ")[0]
    stated = {int(number.replace(",", "")) for number in re.findall(r"\d[\d,]*\d|\d", section)}
    assert {value for name, value in vars(limits).items() if name.isupper()} <= stated


def test_the_manual_s_examples_give_what_it_shows(server, capsys):
    page = (REPO / "docs/server.md").read_text("utf-8")
    route, body, shown = re.search(r"9000(/\w+) -d '(.*?)'.*?```json(.*?)```", page, re.S).groups()
    assert server.post(route, data=body).json() == json.loads(shown)
    code, printed = re.search(r"```py\n(.*?)```\n\n```text\n(.*?)```", page, re.S).groups()
    exec(code.replace("http://localhost:9000", server.url))
    assert capsys.readouterr().out == printed


def test_the_slowest_options_have_lower_limits(server):
    for words, options in (51, {"surprisal": True, "model": "pcfg"}), (31, {"exact": True}):
        status, message = server.refusal("/parse", sentences=[["so"] * words], **options)
        assert status == 413 and f"{words} words in a sentence with" in message
    assert server.answer("/parse", sentences=[["so"] * 51], exact=True, model="pcfg")


@pytest.mark.slow
def test_the_page_gets_the_shipped_recursive_model_but_no_other_route_does(server):
    body = {"text": "Dogs bark.", "model": "english-recursive"}
    answer = server.answer("/page/merges", **body)
    assert answer["is_greedy"] and answer["merges"][-1]["label"] == "TOP"
    assert "no model is called" in server.refusal("/parse", **body)[1]
    assert (
        "no model is called" in server.refusal("/page/merges", text="a", model="english-large")[1]
    )
