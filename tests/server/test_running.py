"""The worker, the queue, and starting and stopping."""

import asyncio
import signal
import socket
import subprocess
import sys
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor

import pytest

from helpers import FIXTURES, REPO, command_after
from helpers.serving import serving
from spanwise import SpanwiseError
from spanwise.parsing.query import Query
from spanwise.server import guard, limits, worker
from spanwise.text.sentences import CheckedSentence


class HeldModel:
    """Answers a sentence with its first word. It holds its first window until it is let go."""

    is_slow_if_exact = False

    def __init__(self):
        self.windows = []
        self.has_begun, self.may_go_on = threading.Event(), threading.Event()

    def parse_window(self, window, query):
        self.has_begun.set()
        assert self.may_go_on.wait(60)
        self.windows.append([sentence.tokens[0] for sentence in window])
        assert len({sentence.number for sentence in window}) == len(window)
        if "bad" in self.windows[-1]:
            raise SpanwiseError("bad")
        return self.windows[-1]


def windows_and_answers(first, *others):
    """Make the other requests while the worker is busy with the first."""
    model, pool = HeldModel(), worker.Worker()

    async def ask(words, query):
        sentences = [CheckedSentence(number, [word]) for number, word in enumerate(words.split())]
        return " ".join([answer async for answer in pool.parse(model, sentences, query)])

    async def ask_all():
        tasks = [asyncio.create_task(ask(*first))]
        await asyncio.to_thread(model.has_begun.wait)
        tasks += [asyncio.create_task(ask(*request)) for request in others]
        await asyncio.sleep(0)
        model.may_go_on.set()
        return await asyncio.gather(*tasks, return_exceptions=True)

    answers = asyncio.run(ask_all())
    pool.close()
    return [" ".join(window) for window in model.windows], list(map(str, answers))


PLAIN, EXACT, SAMPLED = Query(), Query(exact=True), Query(samples=1)


def test_waiting_requests_that_ask_the_same_share_a_batch():
    requests = (
        ("a", PLAIN),
        ("b c", PLAIN),
        ("d", EXACT),
        ("e", PLAIN),
        ("f", SAMPLED),
        ("g", SAMPLED),
    )
    windows, answers = windows_and_answers(*requests)
    assert windows == ["a", "e b c", "d", "f", "g"] and answers == [words for words, _ in requests]


def test_a_request_that_fails_in_a_batch_fails_alone():
    windows, answers = windows_and_answers(
        ("a", PLAIN), ("b", PLAIN), ("c bad", PLAIN), ("d", PLAIN)
    )
    assert windows[1] == "b d c bad" and answers == ["a", "b", "bad", "d"]


def test_a_small_request_gets_in_between_the_pieces_of_a_large_one(monkeypatch):
    monkeypatch.setattr(worker, "_BATCH_COST", 4)
    windows, answers = windows_and_answers(("a b c d e f", PLAIN), ("small", PLAIN))
    assert windows == ["a b", "small", "c d", "e f"] and answers == ["a b c d e f", "small"]


def test_a_small_request_goes_before_costly_ones_that_came_first():
    costly = [(f"costly{number}", SAMPLED) for number in range(5)]
    windows, _ = windows_and_answers(*costly, ("small", PLAIN))
    assert windows == ["costly0", "small", "costly1", "costly2", "costly3", "costly4"]


async def status_from(app, receive=None):
    unread = [{"type": "http.request", "body": b"{}"}]

    async def whole_body():
        return unread.pop() if unread else await asyncio.Future()  # The client stays.

    async def send(message):
        sent.append(message)

    sent = []
    scope = {"type": "http", "method": "POST", "server": ("127.0.0.1", 1)}
    await app(scope | {"headers": [(b"host", b"localhost")]}, receive or whole_body, send)
    return sent[0]["status"]


def test_a_request_that_is_given_up_is_not_parsed():
    model, pool = HeldModel(), worker.Worker()

    async def ask(word):
        return [answer async for answer in pool.parse(model, [CheckedSentence(0, [word])], PLAIN)]

    async def ask_all():
        first = asyncio.create_task(ask("a"))
        await asyncio.to_thread(model.has_begun.wait)
        gone, last = asyncio.create_task(ask("b")), asyncio.create_task(ask("c"))
        await asyncio.sleep(0)
        gone.cancel()
        model.may_go_on.set()
        await asyncio.gather(first, last)

    asyncio.run(ask_all())
    pool.close()
    assert model.windows == [["a"], ["c"]]


def test_the_request_of_a_client_that_leaves_is_cancelled():
    messages = [{"type": "http.disconnect"}, {"type": "http.request", "body": b"Go."}]
    scope = {"type": "http", "method": "POST", "server": ("127.0.0.1", 1)}
    scope["headers"] = [(b"host", b"localhost")]
    steps = []

    async def app(*_):
        steps.append("begun")
        await asyncio.sleep(60)
        steps.append("done")

    async def receive():
        return messages.pop()

    async def send(_):
        pass

    asyncio.run(guard.Guard(app, [], [])(scope, receive, send))
    assert steps == ["begun"]


@pytest.mark.slow
def test_silent_connections_keep_nobody_out_and_are_closed():
    setup = "from spanwise.server import limits; limits.CONNECTIONS, limits.SILENT_SECONDS = 20, 2"
    with serving("--model", FIXTURES / "pcfg.model", python=command_after(setup)) as server:
        silent = [socket.create_connection(("127.0.0.1", server.port), 60) for _ in range(25)]
        silent[-1].sendall(b"POST /parse HTTP/1.1\r\n")
        silent[-2].sendall(b"HEAD /ping HTTP/1.1\r\nHost: localhost\r\n\r\n")
        assert silent[-2].recv(999).startswith(b"HTTP/1.1 200")
        silent[-2].sendall(b"GET")
        assert server.answer("/parse", text="Go.")
        for connection in silent:
            with connection:
                assert connection.recv(999) == b""


def test_a_full_queue_gives_503_and_then_recovers():
    async def check():
        may_answer = asyncio.Event()

        async def route(scope, receive, send):
            await may_answer.wait()
            await send({"type": "http.response.start", "status": 200, "headers": []})

        app = guard.Guard(route, [], [])
        queue = [asyncio.create_task(status_from(app)) for _ in range(limits.WAITING_REQUESTS)]
        await asyncio.sleep(0)
        assert await status_from(app) == 503
        may_answer.set()
        assert {*await asyncio.gather(*queue), await status_from(app)} == {200}

    asyncio.run(check())


def test_a_body_that_never_comes_gives_408(monkeypatch):
    monkeypatch.setattr(limits, "BODY_SECONDS", 0)
    app = guard.Guard(None, [], [])
    assert asyncio.run(status_from(app, lambda: asyncio.Event().wait())) == 408


@pytest.mark.slow
# A shell starts a background job with SIGINT ignored, which is the second case.
@pytest.mark.parametrize(("handler", "exit_code"), [("default_int_handler", 130), ("SIG_IGN", 0)])
def test_ctrl_c_ends_the_server_and_answers_those_who_wait(handler, exit_code):
    python = command_after(f"import signal; signal.signal(signal.SIGINT, signal.{handler})")
    slow = "\n".join(f"S{number} -> " + "'a'? " * 250 for number in range(12))
    with serving(python=python) as server, ThreadPoolExecutor(40) as pool:
        asked = [
            pool.submit(server.refusal, "/page/table", grammar=slow, sentence="a")
            for _ in range(40)
        ]
        # Two run and 32 wait. Once the other six are refused, the server has all of them.
        while sum(future.done() for future in asked) < 6:
            server.answer("/parse", text="It still works.")
        server.process.send_signal(signal.SIGINT)
        assert server.process.wait(60) == exit_code
        refusals = {future.result() for future in asked}
        assert (503, "the server is stopping") in refusals and (503, str(limits.busy())) in refusals
        assert "ERROR" not in server.log()


def test_what_cannot_be_served_is_refused_at_the_start(cli, monkeypatch, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        run = cli("serve", "--port", taken.getsockname()[1])
    assert run.code == 2 and "choose another with --port" in run.err
    twice = "--model", FIXTURES / "pcfg.model", "--model", tmp_path / "pcfg.model"
    assert "would both be called pcfg" in cli("serve", "--port=0", *twice).err
    assert "no such model file" in cli("serve", "--port=0", "--model=nothing").err
    assert "no such address" in cli("serve", "--host=").err  # As from a variable that is not set.
    assert "no scheme or port" in cli("serve", "--allow-host=https://a.example").err
    monkeypatch.setitem(sys.modules, "uvicorn", None)
    assert "pip install anyio fastapi" in cli("serve").err


@pytest.mark.slow
def test_the_wheel_holds_the_whole_page(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "--target=wheel", "--directory", tmp_path]
    subprocess.run(build, cwd=REPO, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        packed = {name for name in wheel.namelist() if name.startswith("spanwise/server/page/")}
    files = (REPO / "parser/spanwise/server/page").iterdir()
    assert packed == {f"spanwise/server/page/{file.name}" for file in files}
