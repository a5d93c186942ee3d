"""The command's pipeline, and the trees that it prints without building them."""

import gc
import json
import signal
import subprocess
import sys
import threading

import pytest

import spanwise
from helpers import FIXTURES, command_after, sample_sentences
from spanwise.parsing.collector import collector_relaxed
from spanwise.parsing.query import Query
from spanwise.support.threads import has_abandoned_work, read_ahead

AWKWARD = ['She said "no" (twice), in C:\\temp.', "“Zoë\u2019s” café 🎉", "Go", "", "so " * 401]
LINES = [*map(" ".join, sample_sentences("train")), *AWKWARD]
SLOW_KINDS = [pytest.param(kind, marks=pytest.mark.slow) for kind in ("hybrid", "recursive")]
SMALL_WINDOWS = "from spanwise.documents import sources; sources.SHARE_CHARACTERS = 220\n"


def test_the_next_item_is_made_while_this_one_is_used_and_no_more():
    earlier = set(threading.enumerate())  # Another test may have abandoned a thread.
    made = [threading.Event() for _ in range(3)]
    items = read_ahead(event.set() or number for number, event in enumerate(made))
    assert next(items) == 0
    assert made[1].wait(60) and not made[2].wait(0.05)
    assert has_abandoned_work()
    assert list(items) == [1, 2] and set(threading.enumerate()) <= earlier


@pytest.mark.parametrize("error", [ValueError, KeyboardInterrupt])
def test_an_error_comes_after_the_items_before_it(error):
    def failing():
        yield from range(3)
        raise error

    taken = []
    with pytest.raises(error):
        taken.extend(read_ahead(read_ahead(failing())))
    assert taken == [0, 1, 2]


@pytest.mark.parametrize("kind", ["span", "pcfg", *SLOW_KINDS])
@pytest.mark.parametrize("threads", [1, 2])
def test_the_command_prints_what_python_gives(kind, threads, cli, monkeypatch):
    if kind in ("span", "pcfg"):  # The last digits of the others' scores depend on the batch.
        monkeypatch.setattr("spanwise.documents.sources.SHARE_CHARACTERS", 1000)
    model = FIXTURES / f"{kind}.model"
    results = spanwise.load(model, device="cpu", threads=threads).parse(LINES)
    command = "parse", "--model", model, "--input", "lines", "--device", "cpu", "--threads", threads
    command += "--jobs", 1
    text = "\n".join(LINES)
    expected = [json.dumps(result.to_dict(), ensure_ascii=False) for result in results]
    assert cli(*command, "--format", "json", stdin=text).out.splitlines() == expected
    assert cli(*command, stdin=text).out.splitlines() == [r.to_dict()["tree"] for r in results]


def test_a_packed_tree_is_a_whole_tree_and_python_never_gets_one():
    model = spanwise.load(FIXTURES / "span.model", device="cpu")._model
    sentences = [*sample_sentences(), ["a b", "(", "f(x)"]]
    packed, built = (
        list(model.parse(sentences, query)) for query in (Query(packs_trees=True), Query())
    )
    assert {type(result.tree) for result in built} == {spanwise.Tree} != {type(packed[0].tree)}
    assert [str(result.tree) for result in packed] == [str(result.tree) for result in built]
    assert packed == built


def test_bad_input_ends_the_run_after_the_windows_before_it(cli, sample_model, monkeypatch):
    monkeypatch.setattr("spanwise.documents.sources.SHARE_CHARACTERS", 40)
    command = "parse", "--model", sample_model, "--input", "tagged", "--threads", 2
    run = cli(*command, stdin="She/PRP left/VBD\n" * 6 + "untagged\n")
    assert run.code == 2 and "<stdin>:7" in run.err and len(run.out.splitlines()) == 5


@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize("ending", ["ctrl-c", "closed pipe"])
@pytest.mark.parametrize(
    "jobs", [["--jobs=1"], pytest.param([], marks=pytest.mark.slow)], ids=["one job", "default"]
)
def test_an_input_that_stays_open_holds_back_neither_trees_nor_the_end(ending, jobs, sample_model):
    code = f"{SMALL_WINDOWS}import signal; signal.signal(2, signal.default_int_handler)"
    command = [*command_after(code), "parse"]
    command += ["--model", sample_model, "--input", "tokens", "--threads", "2", *jobs]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen(command, text=True, **pipes) as process:
        one_window = "She painted the gate .\n" * 9
        print(one_window, end="", file=process.stdin, flush=True)
        assert all(process.stdout.readline().startswith("(TOP") for _ in range(9))
        if ending == "ctrl-c":
            process.send_signal(signal.SIGINT)
        else:
            process.stdout.close()
            print(one_window * 2, end="", file=process.stdin, flush=True)
        assert process.wait(60) == {"ctrl-c": 130, "closed pipe": 141}[ending]
        assert "Fatal" not in process.stderr.read()


@pytest.mark.parametrize("kind", ["span", "pcfg"])
def test_a_window_leaves_no_garbage_for_the_collector(kind):
    """The command seldom collects, so a cycle would keep a window's tables in memory."""
    parser = spanwise.load(FIXTURES / f"{kind}.model", device="cpu", threads=1)
    parser.parse(LINES[:40])
    gc.collect()
    with collector_relaxed():
        parser.parse(LINES[:40])
        assert gc.collect() == 0
