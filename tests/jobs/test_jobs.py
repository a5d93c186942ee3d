"""`--jobs`: the same output from any number of processes, whatever happens to them."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

from helpers import FIXTURES, command_after, sample_sentences
from spanwise.chart.backends import has_cuda
from spanwise.documents import sources
from spanwise.documents.kinds import InputOptions
from spanwise.documents.sources import Sources
from spanwise.jobs.model_source import ModelSource
from spanwise.jobs.processes import Processes
from spanwise.text import prose
from spanwise.training import distill

MODEL = FIXTURES / "span.model"
WORDS = sample_sentences("train")[:60]
LINES = [" ".join(words) for words in WORDS]
LINES[25:25] = ["Кошка спит на окне.", "", "so " * 12 + "."]
PROSE = "".join(line + ("\n" if number % 7 else "\n\n") for number, line in enumerate(LINES))
ROW = "{}\t{}\t_\t_\t_\t_\t_\t_\t_\t_\n"
INPUTS = {
    "text": PROSE,
    "lines": "\n".join(LINES),
    "tokens": "# A comment\n" + "\n".join(LINES) + "\n# Another",
    "tagged": "\n" + "\n".join(" ".join(f"{word}_ZZ" for word in words) for words in WORDS),
    "columns": "\n\n".join("\n".join(words) for words in WORDS),
    "conllu": "\n".join(
        f"# sent_id = {number}\n\n" + "".join(map(ROW.format, range(1, 99), words))
        for number, words in enumerate(WORDS)
    ),
    "jsonl": "\n".join(
        json.dumps({"id": n, "text": f"{line} Go."}) for n, line in enumerate(LINES)
    ),
    "markdown": "```\ncode\n```",
}
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


@pytest.fixture
def small_shares(monkeypatch):
    return lambda size=300: monkeypatch.setattr(sources, "SHARE_CHARACTERS", size)


@pytest.fixture
def started_workers(monkeypatch):
    """The hardware of each worker that is started."""
    start, started = Processes._start, []
    monkeypatch.setattr(
        Processes, "_start", lambda own, place: started.append(place.hardware) or start(own, place)
    )
    return started


def parse_files(kind, write):
    files = [write(text, f"{n}.txt") for n, text in enumerate([INPUTS[kind], "", INPUTS[kind]])]
    if kind == "jsonl":
        files.append("--column=text")
    return "parse", *files, "--model", MODEL, "--input", kind, "--max-length", 12


@pytest.mark.parametrize("kind", INPUTS)
@pytest.mark.slow
def test_no_cut_between_shares_shows_in_the_output(kind, cli, write, small_shares):
    style = "conllu" if kind in ("conllu", "tokens") else "json"
    # On a GPU, the last digits of a score depend on its batch.
    command = (
        *parse_files(kind, write),
        "--jobs=1",
        "--device=cpu",
        "--format",
        style,
        "--samples=1",
    )
    whole = cli(*command)
    for size in (1, 300):
        small_shares(size)
        cut = cli(*command)
        assert (cut.code, cut.out) == (0, whole.out)
        assert cut.err == whole.err or kind == "tagged"  # Each window counts its unknown tags.


@pytest.mark.parametrize("kind", ["text", pytest.param("tagged", marks=pytest.mark.slow)])
def test_workers_give_the_same_bytes_and_warnings(kind, cli, write, small_shares, started_workers):
    small_shares()
    command = *parse_files(kind, write), "--format=json", "--samples=2"
    alone = cli(*command, "--jobs=1")
    assert not started_workers and alone.err.count("\n") >= 2
    assert cli(*command, "--jobs=3") == alone and len(started_workers) == 3


@pytest.mark.parametrize("between", ["\n", " "])
def test_one_huge_paragraph_is_shared_out(between, write, monkeypatch):
    text = between.join(LINES[:25] * 40)
    tokenizer = ModelSource((MODEL,)).tokenizer
    expected = tokenizer.split(text)
    monkeypatch.setattr(prose, "_LONGEST_PARAGRAPH", 2000)
    inputs = Sources([str(write(text, "a.txt"))], InputOptions())
    shares = list(inputs.shares(inputs.opened(), lambda: tokenizer, 3000))
    passages = [passage for (excerpt,) in shares for passage in excerpt.items]
    assert len(shares) > len(text) // 8000
    assert [own for start, text in passages for own in tokenizer.split(text, start)] == expected


@pytest.mark.slow
def test_an_error_names_its_sentence_and_follows_the_earlier_shares(cli, small_shares):
    small_shares(43)
    text = "The boat sank today.\n\n" * 10 + "Go.\n\n" + "The boat sank today.\n\n" * 10
    run = cli("parse", "--model", MODEL, "--require", "2-4", "--jobs=2", stdin=text)
    assert run.code == 2 and "<stdin>: sentence 11: the span 2-4" in run.err
    assert len(run.out.splitlines()) == 9 and run.err.count("\n") == 1
    run = cli("parse", "--model", MODEL, "--trace", "--jobs=2", "--format=json", stdin=text)
    assert (run.code, run.out, run.err.count("\n")) == (2, "", 1) and "no option" in run.err


@pytest.mark.slow
@pytest.mark.parametrize("more", [[], ["--matches=DC"], ["--matches=nouns"]], ids=str)
def test_measures_add_up_over_shares(more, cli, write, small_shares):
    files = [write(text, f"{n}.txt") for n, text in enumerate([PROSE, "", "We left.", PROSE])]
    patterns = write("nouns: NP=it < DT\nlate: окне\nnone: ZZ", "patterns")
    command = "measure", *files, "--model", MODEL, "--pattern-file", patterns, *more
    whole = cli(*command)
    assert whole.code == 0 and (more or "label or word ZZ\n" in whole.err)
    small_shares()
    assert cli(*command, "--jobs", 1 if more else 2) == whole


@pytest.mark.slow
def test_workers_label_the_same_files(cli, write, tmp_path, monkeypatch, started_workers):
    monkeypatch.setattr(distill, "SHARD_WORDS", 100)
    text, found = write("\n".join(LINES), "a.txt"), []
    for jobs in (1, 2):
        out = tmp_path / str(jobs)
        cli("label", text, "--model", MODEL, "--out", out, "--soft", out / "soft", "--jobs", jobs)
        found.append({p.relative_to(out): p.read_bytes() for p in out.rglob("*") if p.is_file()})
    assert found[0] == found[1] and len(found[0]) > 4 and len(started_workers) == 2


@pytest.mark.slow
def test_only_a_large_input_gets_workers(cli, small_shares, started_workers, monkeypatch):
    monkeypatch.setattr("spanwise.jobs.placement.cores", lambda: 2)
    monkeypatch.setattr("spanwise.jobs.runner._PATIENCE_SECONDS", 60)
    command = "parse", "--model", MODEL, "--device=cpu"
    small_shares(len(PROSE) // 2)
    expected = cli(*command, stdin=PROSE)
    small_shares()
    assert cli(*command, "--threads=1", stdin=PROSE) == expected and not started_workers
    assert cli(*command, stdin=PROSE) == expected
    assert [own.threads for own in started_workers] == [1, 1]


@pytest.mark.slow
def test_workers_run_on_the_device(device, cli, small_shares, started_workers):
    small_shares(600)
    command = "parse", "--model", MODEL, "--input=lines"
    expected = cli(*command, "--device=cpu", "--jobs=1", stdin=INPUTS["lines"])
    named = "cuda:all" if device == "cuda" else device
    run = cli(*command, "--device", named, "--jobs=2", stdin=INPUTS["lines"])
    assert (run.code, run.out) == (0, expected.out)
    assert [own.device.partition(":")[0] for own in started_workers] == [device] * 2


@pytest.mark.gpu
@pytest.mark.skipif(not has_cuda(), reason="it needs CUDA")
def test_auto_starts_no_gpu_for_one_share_unless_torch_is_needed_anyway(
    cli, small_shares, monkeypatch
):
    load, opened = ModelSource.load, []
    monkeypatch.setattr(
        ModelSource, "load", lambda *given: opened.append(load(*given)) or opened[-1]
    )
    monkeypatch.setattr("spanwise.jobs.runner._PATIENCE_SECONDS", 60)

    def takes_gpu(model, *options):
        opened.clear()
        run = cli(
            "parse", "--model", model, "--input=lines", "--jobs=1", *options, stdin="Go\n" * 4
        )
        assert (run.code, run.out.count("\n"), len(opened)) == (0, 4, 1)
        return opened[0].is_on_gpu

    assert not takes_gpu(MODEL)
    assert takes_gpu(MODEL, "--device=cuda") and takes_gpu(MODEL, "--backend=torch")
    assert takes_gpu(FIXTURES / "recursive-greedy.model")
    small_shares(6)
    assert takes_gpu(MODEL)


def test_the_parent_imports_no_model(write):
    code = "import sys; from spanwise.documents import sources; sources.SHARE_CHARACTERS = 300\n"
    code += "from spanwise.cli.commands import run; assert run(sys.argv[1:]) == 0\n"
    code += "assert not {'numpy', 'pydantic'} & sys.modules.keys()"
    arguments = "parse", write(PROSE, "a.txt"), "--model", MODEL, "--jobs=2", "--out", os.devnull
    subprocess.run([sys.executable, "-c", code, *arguments], check=True)


def children_of(pid):
    tasks = Path(f"/proc/{pid}/task").glob("*/children")
    return [int(child) for task in tasks for child in read_or_nothing(task).split()]


def read_or_nothing(path):
    try:
        return path.read_text()
    except OSError:
        return ""


def is_alive(pid):
    return read_or_nothing(Path(f"/proc/{pid}/stat")).rpartition(") ")[2][:1] not in ("", "Z")


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not (answer := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return answer


@pytest.fixture
def running(tmp_path):
    """Starts a parse of a pipe, and returns once two workers have written some of it."""
    code = "from spanwise.documents import sources; sources.SHARE_CHARACTERS = 300\n"
    code += "import signal; signal.signal(2, signal.default_int_handler)"
    command = [*command_after(code), "parse", "--model", MODEL, "--jobs=2", "--out=out"]
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}
    with subprocess.Popen(command, cwd=tmp_path, process_group=0, **pipes) as process:
        print(PROSE * 8, end="", file=process.stdin, flush=True)
        wait_until(lambda: read_or_nothing(tmp_path / "out.progress").count("\n") > 2)
        process.workers = children_of(process.pid)
        assert len(process.workers) == 2
        yield process
        process.kill()


@on_linux
@pytest.mark.slow
@pytest.mark.parametrize("ending", ["ctrl-c", "killed"])
def test_no_worker_outlives_the_parent(ending, running, cli, tmp_path, small_shares):
    if ending == "ctrl-c":
        os.killpg(running.pid, signal.SIGINT)
        assert (running.wait(60), running.stderr.read()) == (130, "")
    else:
        running.kill()
    wait_until(lambda: not any(map(is_alive, running.workers)))
    small_shares()
    command = "parse", "--model", MODEL, "--jobs=1"
    expected = cli(*command, stdin=PROSE * 8)
    resumed = cli(*command, "--out", tmp_path / "out", stdin=PROSE * 8)
    assert (tmp_path / "out").read_text("utf-8") == expected.out
    notice, warnings = resumed.err.split("\n", 1)
    assert "resuming with" in notice and "with 0" not in notice and warnings == expected.err


@on_linux
@pytest.mark.slow
@pytest.mark.parametrize("deaths", [1, 2])
def test_a_dead_workers_share_is_done_again_once(deaths, cli, small_shares, monkeypatch):
    small_shares()
    command = "parse", "--model", MODEL, "--format=json", "--samples=1"
    expected = cli(*command, "--jobs=1", stdin=PROSE)
    attempt, killed = Processes._attempt, []

    def deadly(own, place, share, numbering):
        def killing(count):
            if "Кошка" in str(share) and len(killed) < deaths:
                killed.append(place.process.kill())
            return numbering(count)

        return attempt(own, place, share, killing)

    monkeypatch.setattr(Processes, "_attempt", deadly)
    earlier = children_of(os.getpid())
    run = cli(*command, "--jobs=2", stdin=PROSE)
    assert run.err.count("a worker was ended by signal 9") == 1
    assert children_of(os.getpid()) == earlier
    if deaths == 1:
        assert (run.code, run.out) == (0, expected.out) and run.err.endswith(expected.err)
    else:
        assert run.code == 2 and "two workers in turn died on the same share" in run.err
        assert run.out and expected.out.startswith(run.out)
