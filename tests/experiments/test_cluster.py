"""On a real cluster, bound to loopback, whose workers are processes."""

import os
import signal
import time

import pytest
from distributed import Client, LocalCluster

from helpers import SAMPLE, sample_sentences
from spanwise.chart.backends import Hardware
from spanwise.experiments.cluster import hardware_of_worker
from spanwise.experiments.scoring import FallbackCounter
from spanwise.parsing import model as base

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


def test_output_equals_the_local_runs_when_a_worker_is_killed(
    client, cli, sample_model, monkeypatch
):
    monkeypatch.setattr(base, "_WINDOW_TOKENS", 50)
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
    expected, add, killed = cli(*command, stdin=TEXT).out, FallbackCounter.add, []

    def killing(tally, *arguments):
        if tally.sentences > 20 and not killed:
            pids, held = client.run(os.getpid), client.has_what()
            killed.append(pids[max(pids, key=lambda worker: len(held[worker]))])
            os.kill(killed[0], signal.SIGKILL)
            time.sleep(0.2)
        add(tally, *arguments)

    monkeypatch.setattr(FallbackCounter, "add", killing)
    run = cli(*command, "--scheduler", client.scheduler.address, stdin=TEXT)
    assert (run.code, run.out) == (0, expected)
    assert killed and killed[0] not in client.run(os.getpid).values()
    left = client.run(lambda dask_worker: [n for n in dask_worker.plugins if "spanwise" in n])
    assert not any(left.values())


def test_a_workers_error_names_the_line(client, cli, sample_model):
    command = "parse", "--model", sample_model, "--input", "tokens", "--require", "ZZ:0-1"
    run = cli(*command, "--scheduler", client.scheduler.address, stdin="\nb")
    assert run.code == 2 and "<stdin>:2: the model has no phrase label 'ZZ'" in run.err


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


def test_workers_spread_over_the_gpus_and_share_their_memory(monkeypatch):
    monkeypatch.setattr("spanwise.experiments.cluster.has_cuda", lambda: True)
    monkeypatch.setattr("torch.cuda.device_count", lambda: 2)
    # These workers are threads of this process, so that they see the two pretended GPUs.
    options = {"processes": False, "protocol": "tcp://", **ON_LOOPBACK}
    with (
        LocalCluster(n_workers=3, threads_per_worker=2, **options) as three,
        Client(three) as client,
    ):

        def placed(device):
            tasks = [
                client.submit(hardware_of_worker, Hardware(device), workers=[own], pure=False)
                for own in client.nthreads()
            ]
            return sorted((found.device, found.gpu_share) for found in client.gather(tasks))

        assert placed("auto") == [("cuda:0", 1 / 4), ("cuda:0", 1 / 4), ("cuda:1", 1 / 2)]
        assert placed("cuda:1") == [("cuda:1", 1 / 6)] * 3
        assert placed("cpu") == [("cpu", 1)] * 3
