"""The server's delay, its rate for one client and for many, and its memory. This needs Linux."""

import http.client
import json
import statistics
import subprocess
import sys
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import cycle, islice
from pathlib import Path

import spanwise
from benchmarks.measure import show
from benchmarks.setting import Setting

_SHORT = "The cat sat on the mat."
_CLIENTS = 32
_ROUNDS = 5
_REQUESTS_IN_A_ROUND = 3_200
_PARTS, _REQUESTS_IN_A_PART = 10, 10_000

_Case = tuple[str, str | None]  # A sentence, and the tree that it must get.


def serving(setting: Setting) -> None:
    """Each request has one sentence. The clients are threads, which share the server's cores."""
    texts = [" ".join(sentence) for sentence in setting.sentences]
    trees = [str(result.tree) for result in spanwise.load(device="cpu").parse(texts)]
    cases: list[_Case] = list(zip(texts, trees, strict=True))
    command = [sys.executable, "-m", "spanwise", "serve", "--port", "0", "--device", "cpu"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        assert server.stdout
        port = int(server.stdout.readline().rpartition(":")[2])
        try:
            _measure(port, server.pid, cases)
        finally:
            server.terminate()


def _measure(port: int, process: int, cases: list[_Case]) -> None:
    delays = statistics.quantiles(_client(port, [(_SHORT, None)] * 2_000), n=100)
    in_a_round = list(islice(cycle(cases), _REQUESTS_IN_A_ROUND))
    rounds = [[_rate(port, in_a_round, count) for count in (1, _CLIENTS)] for _ in range(_ROUNDS)]
    ratios = [many / one for one, many in rounds]
    sizes = []
    for part in range(1 + _PARTS):
        # Each request has a new word, so a cache with no limit would show. The first part has many
        # more, to fill those that have a limit.
        first = part * _REQUESTS_IN_A_PART
        requests = [
            (_after_new_words(cases[number % len(cases)][0], number, 1 if part else 20), None)
            for number in range(first, first + _REQUESTS_IN_A_PART)
        ]
        _rate(port, requests, _CLIENTS)
        status = Path(f"/proc/{process}/status").read_text()
        sizes.append(int(status.split("VmRSS:")[1].split()[0]) // 1024)
    one, many = map(statistics.median, zip(*rounds, strict=True))
    rows: list[list[str | float]] = [
        ["A short sentence, median ms", 1000 * delays[49]],
        ["Its 99th percentile", 1000 * delays[98]],
        ["Requests/s, one client", one],
        [f"Requests/s, {_CLIENTS} clients", many],
        [
            "Their ratio",
            f"{statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})",
        ],
        [
            f"MB with full caches, and after each {_REQUESTS_IN_A_PART:,} more",
            ", ".join(map(str, sizes)),
        ],
    ]
    show("`spanwise serve` on loopback", ["", "`english`"], rows)


def _after_new_words(text: str, number: int, count: int) -> str:
    return "".join(f"w{number}x{place} " for place in range(count)) + text


def _rate(port: int, cases: Sequence[_Case], clients: int) -> float:
    began = time.perf_counter()
    with ThreadPoolExecutor(clients) as pool:
        list(pool.map(lambda first: _client(port, cases[first::clients]), range(clients)))
    return len(cases) / (time.perf_counter() - began)


def _client(port: int, cases: Sequence[_Case]) -> list[float]:
    """Send one sentence after another, check each answer, and return the seconds that each took."""
    seconds = []
    with closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
        for text, tree in cases:
            began = time.perf_counter()
            connection.request("POST", "/parse", json.dumps({"sentences": [text]}).encode())
            (answer,) = json.loads(connection.getresponse().read())
            seconds.append(time.perf_counter() - began)
            if answer["text"] != text.strip() or tree not in (None, answer["tree"]):
                raise spanwise.SpanwiseError(f"the server gave a wrong answer for {text!r}")
    return seconds
