"""On a real cluster, bound to loopback, whose workers are processes."""

import logging
import os
import signal
import subprocess
import sys
import time

import pytest
from distributed import Client, LocalCluster

from helpers import SAMPLE, TINY, command_after, own_parts, sample_sentences, tiny
from helpers.interruptions import interrupt_at
from spanwise.chart.backends import Hardware
from spanwise.documents import sources
from spanwise.documents.resumable import Progress
from spanwise.jobs.cluster import _without_tracebacks, as_finished
from spanwise.jobs.worker_hardware import hardware_of_worker
from spanwise.parsing.config import Config

TEXT = "".join(" ".join(words) + "\n" for words in sample_sentences("train")) * 4


ON_LOOPBACK = {
    "host": "127.0.0.1",
    "dashboard_address": None,
    "worker_dashboard_address": None,
    "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
}


@pytest.fixture(scope="module")
def client():
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **ON_LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.mark.slow
def test_output_equals_the_local_runs_when_a_worker_is_killed(
    client, cli, sample_model, monkeypatch
):
    monkeypatch.setattr(sources, "SHARE_CHARACTERS", 250)
    command = (
        "parse",
        "--model",
        sample_model,
        "--input",
        "tokens",
        "--format",
        "json",
        "--samples",
        2,
    )
    expected, add, killed = cli(*command, stdin=TEXT).out, Progress.add, []

    def killing(tally, *arguments):
        if tally.count.sentences > 20 and not killed:
            pids, held = client.run(os.getpid), client.has_what()
            killed.append(pids[max(pids, key=lambda worker: len(held[worker]))])
            os.kill(killed[0], signal.SIGKILL)
            time.sleep(0.2)
        add(tally, *arguments)

    monkeypatch.setattr(Progress, "add", killing)
    run = cli(*command, "--scheduler", client.scheduler.address, stdin=TEXT)
    assert (run.code, run.out) == (0, expected)
    assert killed and killed[0] not in client.run(os.getpid).values()
    left = client.run(lambda dask_worker: [n for n in dask_worker.plugins if "spanwise" in n])
    assert not any(left.values())


def test_a_workers_error_names_the_line(client, cli, sample_model):
    command = "parse", "--model", sample_model, "--input", "tokens", "--require", "ZZ:0-1"
    run = cli(*command, "--scheduler", client.scheduler.address, stdin="\nb")
    assert run.code == 2 and "<stdin>:2: the model has no phrase label 'ZZ'" in run.err


@pytest.mark.slow
def test_an_ensemble_with_trusted_code_reaches_the_workers(client, cli, sample_model, tmp_path):
    tiny("span", {"span.loss": own_parts.Logistic}).save(own := tmp_path / "own.model")
    command = "parse", "--model", sample_model, "--ensemble", own, "--input", "tokens"
    there = *command, "--scheduler", client.scheduler.address
    assert "if you trust that code" in cli(*there, stdin=TEXT).err
    expected = cli(*command, "--trust-code", stdin=TEXT)
    assert expected.code == 0 and cli(*there, "--trust-code", stdin=TEXT).out == expected.out


def test_a_sweep_equals_the_local_one(client, cli, tmp_path):
    command = "sweep", "markovization", "--train", SAMPLE / "train.mrg", "--dev", SAMPLE / "dev.mrg"
    command += "--set", "grammar.horizontal=1"
    cli(*command, "--out", tmp_path / "here")
    assert (
        cli(*command, "--out", tmp_path / "there", "--scheduler", client.scheduler.address).code
        == 0
    )
    files = list((tmp_path / "here").glob("*/*.m*"))
    assert len(files) == 6
    for file in files:
        assert file.read_bytes() == (tmp_path / "there" / file.parent.name / file.name).read_bytes()


def test_workers_share_the_cores_and_spread_over_the_gpus(monkeypatch):
    monkeypatch.setattr("spanwise.jobs.worker_hardware.has_cuda", lambda: True)
    monkeypatch.setattr("spanwise.jobs.worker_hardware.cores", lambda: 12)
    monkeypatch.setattr("torch.cuda.device_count", lambda: 2)
    # These workers are threads of this process, so that they see the two pretended GPUs.
    options = {"processes": False, "protocol": "tcp://", **ON_LOOPBACK}
    with (
        LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster,
        Client(cluster) as client,
    ):

        def placed(device, kind="span", threads=None, gpus=()):
            given = Hardware(device, threads=threads), Config.checked({"model": {"kind": kind}})
            tasks = {
                worker: client.submit(
                    hardware_of_worker, *given, gpus, workers=[worker], pure=False
                )
                for worker in client.nthreads()
            }
            return client.gather(tasks)

        def summary(*arguments):
            found = placed(*arguments).values()
            return sorted((each.device, each.gpu_share, each.threads) for each in found)

        # Whichever address a late worker gets, those that came before keep their GPUs.
        devices = {}
        for workers in (1, 2, 3):
            cluster.scale(workers)
            client.wait_for_workers(workers)
            now = {worker: found.device for worker, found in placed("auto").items()}
            (late,) = now.keys() - devices.keys()
            assert now == devices | {late: f"cuda:{(workers - 1) % 2}"}
            devices = now
        assert summary("auto") == [("cuda:0", 1 / 4, 4), ("cuda:0", 1 / 4, 4), ("cuda:1", 1 / 2, 4)]
        assert {own.device for own in placed("cuda:0", gpus=(0, 1)).values()} == {
            "cuda:0",
            "cuda:1",
        }
        assert summary("cuda:1") == [("cuda:1", 1 / 6, 4)] * 3
        assert summary("auto", "pcfg") == [("cpu", 1, 4)] * 3
        assert summary("cpu", "span", 7) == [("cpu", 1, 7)] * 3


def started(address, model, write):
    """Return a client that has printed its first trees, and has many windows to go."""
    code = "from spanwise.documents import sources; sources.SHARE_CHARACTERS = 250"
    arguments = "parse", write(TEXT * 500, "long.txt"), "--model", model, "--input", "tokens"
    command = [*command_after(code), *arguments, "--scheduler", address]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True)
    assert process.stdout.readline().startswith("(TOP")
    return process


@pytest.mark.slow
def test_sigterm_takes_the_model_off_the_workers(client, sample_model, write):
    def models():
        held = client.run(lambda dask_worker: [n for n in dask_worker.plugins if "spanwise" in n])
        return sum(map(len, held.values()))

    with started(client.scheduler.address, sample_model, write) as process:
        assert models() == 2
        process.terminate()
        _, errors = process.communicate(timeout=60)
    assert (process.returncode, models()) == (128 + signal.SIGTERM, 0) and "Traceback" not in errors


CLUSTER = """
import sys, time
if sys.argv[1:]:
    sys.modules["spanwise"] = None  # It then counts as not installed.
from distributed import LocalCluster
cluster = LocalCluster(n_workers=1, processes=False, protocol="tcp://", **{options})
print(cluster.scheduler_address, flush=True)
time.sleep(300)
"""


@pytest.fixture
def separate_cluster():
    processes = []

    def start(*arguments):
        command = [sys.executable, "-c", CLUSTER.format(options=ON_LOOPBACK), *arguments]
        processes.append(subprocess.Popen(command, stdout=subprocess.PIPE, text=True))
        return processes[-1], processes[-1].stdout.readline().strip()

    yield start
    for process in processes:
        process.kill()
        process.communicate()


@pytest.mark.slow
def test_a_scheduler_without_spanwise_is_refused_in_a_line(separate_cluster, cli, sample_model):
    _, address = separate_cluster("without spanwise")
    run = cli("parse", "--model", sample_model, "--scheduler", address, stdin="She left.")
    assert run.code == 2 and len(run.err.splitlines()) == 1
    assert f"{address}: spanwise is not installed for the scheduler" in run.err


@pytest.mark.slow
def test_a_lost_scheduler_is_named_in_a_line(separate_cluster, sample_model, write):
    cluster, address = separate_cluster()
    with started(address, sample_model, write) as process:
        cluster.kill()
        _, errors = process.communicate(timeout=120)
    assert process.returncode == 2
    assert errors.splitlines() == [f"spanwise: error: {address}: the scheduler is lost"]


@pytest.mark.slow
def test_a_run_that_was_cut_off_resumes_on_a_worker(client, cli, tmp_path, monkeypatch):
    settings = TINY | {"data.dev": SAMPLE / "dev.mrg", "training.epochs": 3}
    command = ["sweep", "span", *(f"--set={key}={value}" for key, value in settings.items())]
    command += "--threads=1", "--device=cpu", "--out"
    cli(*command, tmp_path / "whole")
    interrupt_at(monkeypatch, epoch=2)
    assert cli(*command, tmp_path / "cut").code == 130
    assert cli(*command, tmp_path / "cut", "--scheduler", client.scheduler.address).code == 0
    whole, cut = (next((tmp_path / name).glob("*/")) for name in ("whole", "cut"))
    assert "after 2 epoch(s)" in (cut / "train.log").read_text()
    assert (whole / "model.model").read_bytes() == (cut / "model.model").read_bytes()
    assert {own.name for own in whole.iterdir()} == {own.name for own in cut.iterdir()}


def test_a_worker_on_another_disk_sends_the_whole_record_back(client, cli, tmp_path, monkeypatch):
    def elsewhere(address, work, tasks):
        moved = [
            (run._replace(folder=tmp_path / "none" / run.folder.name), own) for run, own in tasks
        ]
        return as_finished(address, work, moved)

    monkeypatch.setattr("spanwise.jobs.cluster.as_finished", elsewhere)
    run = cli("sweep", "sample", "--out", tmp_path, "--scheduler", client.scheduler.address)
    (folder,) = tmp_path.glob("*/")
    assert run.code == 0 and "trained on 48 trees" in (folder / "train.log").read_text()
    assert (folder / "report.html").exists()


@pytest.mark.parametrize("name", ["distributed.client", "distributed.batched"])
def test_dasks_tracebacks_are_hidden_only_while_connected(name):
    closed = logging.makeLogRecord({"msg": "Comm Closed", "exc_info": (OSError, OSError(), None)})
    logger = logging.getLogger(name)
    with _without_tracebacks():
        assert not logger.filter(closed) and logger.filter(logging.makeLogRecord({"msg": "A note"}))
    assert logger.filter(closed)
