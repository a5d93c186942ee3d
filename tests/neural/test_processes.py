"""Accumulated gradients, and several processes under torchrun."""

import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
import safetensors.numpy
import torch

from helpers import SAMPLE, TINY, tiny
from helpers.interruptions import interrupt_at
from spanwise.neural import training
from spanwise.neural.batches import Batch, own_share
from spanwise.neural.training import Trainer
from spanwise.parsing.model_file import read_model
from spanwise.support.process_group import ProcessGroup

NO_DROPOUT = {"encoder.dropout": 0, "encoder.word_dropout": 0}
# An epoch has five batches, so its last update leaves one of two processes with none.
SETTINGS = TINY | {
    "data.dev": SAMPLE / "dev.mrg",
    "training.epochs": 3,
    "training.batch_words": 100,
}
# It saves a checkpoint after every update, and may have one process kill itself before another.
SCRIPT = """
import os, signal
from pathlib import Path
from spanwise.cli import main
from spanwise.neural import training

training._CHECKPOINT_SECONDS = 0
step, steps = training.Trainer._step, []

def counted(trainer, *arguments):
    steps.append(1)
    if os.environ["KILL"] == f"{os.environ['RANK']}:{len(steps)}":
        os.kill(os.getpid(), signal.SIGKILL)
    if device := os.environ["DEVICE"]:
        assert str(trainer._device) == f"{device}:{os.environ['RANK']}"
    return step(trainer, *arguments)

training.Trainer._step = counted
try:
    main()
finally:  # A thread of gloo's that outlives Python may abort the process.
    names = [path.read_text() for path in Path("/proc/self/task").glob("*/comm")]
    assert not any("gloo" in name for name in names), names
"""


def arguments(config, folder, changes, device="cpu"):
    settings = [f"--set={key}={value}" for key, value in (SETTINGS | changes).items()]
    return ["train", config, *settings, "--run", folder, "--device", device, "--threads=1"]


@pytest.fixture
def torchrun(write):
    def torchrun(command, kill="", device="", program=None):
        launcher = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2"]
        launcher += "--rdzv-backend=c10d", "--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1"
        program = program or ["--", write(SCRIPT, "launched.py")]
        env = os.environ | {"KILL": kill, "DEVICE": device, "GLOO_SOCKET_IFNAME": "lo"}
        whole = list(map(str, [*launcher, *program, *command]))
        return subprocess.run(whole, env=env, text=True, capture_output=True, timeout=300)

    return torchrun


def assert_same_weights(first, second, tolerance=1e-3):
    """The files are in half precision, so rounding may move a weight by one step of that."""
    first, second = (read_model(folder / "model.model").tensors for folder in (first, second))
    for name in first:
        np.testing.assert_allclose(first[name], second[name], rtol=tolerance, atol=tolerance / 10)


@pytest.mark.parametrize(("batches", "size"), [(1, 1), (4, 2), (3, 2), (1, 3), (2, 5)])
def test_every_sentence_of_an_update_goes_to_one_process(batches, size):
    update = [Batch(list(range(10 * n, 10 * n + 4)), 0) for n in range(batches)]
    shares = [own_share(update, batches, ProcessGroup(rank, size)) for rank in range(size)]
    dealt = sorted(index for share in shares for batch in share for index in batch.sentences)
    assert all(shares) and dealt == [index for batch in update for index in batch.sentences]


def test_accumulating_a_whole_epoch_equals_one_large_batch(tmp_path, monkeypatch):
    monkeypatch.setattr(training, "_MAX_GRADIENT_NORM", 1e9)
    moments = []
    for words, batches in ((100, 10), (1000, 1)):
        settings = NO_DROPOUT | {"training.batch_words": words, "training.accumulate": batches}
        tiny("span", settings, checkpoint=tmp_path / str(words), device="cpu")
        saved = safetensors.numpy.load_file(tmp_path / str(words))
        moments.append({name: saved[name] for name in saved if name.endswith("/exp_avg")})
    assert moments[0].keys() == moments[1].keys() and any(own.any() for own in moments[0].values())
    for name in moments[0]:
        np.testing.assert_allclose(moments[0][name], moments[1][name], atol=1e-7)


def test_min_updates_counts_updates_and_not_batches(monkeypatch):
    step, steps = Trainer._step, []
    monkeypatch.setattr(Trainer, "_step", lambda *own: steps.append(1) or step(*own))
    tiny("span", {"training.min_updates": 6, "training.accumulate": 3})
    assert len(steps) >= 6


@pytest.mark.slow
@pytest.mark.parametrize("config", ["span", "recursive-greedy"])
def test_two_processes_equal_two_accumulated_steps(config, torchrun, cli, tmp_path):
    run = torchrun(
        arguments(config, tmp_path / "two", NO_DROPOUT), program=["-m", "--", "spanwise"]
    )
    assert run.returncode == 0, run.stderr
    assert run.stdout.count("dev F1") == run.stderr.count("epoch 3:") == 1
    cli(*arguments(config, tmp_path / "one", NO_DROPOUT | {"training.accumulate": 2}))
    assert_same_weights(tmp_path / "one", tmp_path / "two")
    cli(*arguments(config, tmp_path / "plain", NO_DROPOUT))
    with pytest.raises(AssertionError):
        assert_same_weights(tmp_path / "plain", tmp_path / "two")
    losses = [
        [json.loads(line)["loss"] for line in (tmp_path / own / "history.jsonl").open()]
        for own in ("one", "two")
    ]
    assert losses[0] == pytest.approx(losses[1], rel=1e-5)


@pytest.mark.slow
def test_a_kill_and_a_resume_change_nothing_on_any_number_of_processes(torchrun, cli, tmp_path):
    assert torchrun(arguments("span", tmp_path / "whole", {})).returncode == 0
    killed = torchrun(arguments("span", tmp_path / "two", {}), kill="1:5")
    assert killed.returncode and not (tmp_path / "two/metrics.json").exists()
    shutil.copytree(tmp_path / "two", tmp_path / "one")
    assert "after 1 epoch(s)" in torchrun(arguments("span", tmp_path / "two", {})).stderr
    models = [(tmp_path / own / "model.model").read_bytes() for own in ("whole", "two")]
    assert models[0] == models[1]
    assert (
        "began with 2 batch(es) in each update" in cli(*arguments("span", tmp_path / "one", {})).err
    )
    assert_same_weights(tmp_path / "whole", tmp_path / "one")


@pytest.mark.slow
def test_a_run_of_one_process_resumes_on_two(torchrun, cli, tmp_path, monkeypatch):
    cli(*arguments("span", tmp_path / "whole", NO_DROPOUT))
    interrupt_at(monkeypatch, epoch=1)
    command = arguments("span", tmp_path / "cut", NO_DROPOUT)
    assert cli(*command).code == 130 and "after 1 epoch(s)" in torchrun(command).stderr
    assert_same_weights(tmp_path / "whole", tmp_path / "cut", tolerance=5e-3)


@pytest.mark.slow
def test_fine_tuning_under_a_budget_keeps_the_processes_together(torchrun, cli, write, tmp_path):
    tiny("span").save(tmp_path / "start.model")
    trees = write((SAMPLE / "train.mrg").read_text().replace("(PP", "(NEW"))
    changes = {"model.init": tmp_path / "start.model", "data.train": trees, "training.minutes": 99}
    changes["data.dev"] = []
    run = torchrun(arguments("span", tmp_path / "two", changes))
    assert run.returncode == 0, run.stderr
    cli(*arguments("span", tmp_path / "one", changes | {"training.accumulate": 2}))
    assert_same_weights(tmp_path / "one", tmp_path / "two")


@pytest.mark.slow
@pytest.mark.gpu
@pytest.mark.skipif(torch.cuda.device_count() < 2, reason="it needs two GPUs")
def test_each_process_takes_its_own_gpu(torchrun, cli, tmp_path):
    changes = NO_DROPOUT | {"training.epochs": 1, "data.dev": [], "span.grammar_weight": 0}
    run = torchrun(arguments("span", tmp_path / "two", changes, "auto"), device="cuda")
    assert run.returncode == 0, run.stderr
    cli(*arguments("span", tmp_path / "one", changes | {"training.accumulate": 2}, "cuda"))
    assert_same_weights(tmp_path / "one", tmp_path / "two", tolerance=2e-2)


def test_what_cannot_be_shared_is_left_to_one_process(cli, tmp_path, monkeypatch):
    for name, value in {"WORLD_SIZE": "2", "MASTER_ADDR": "127.0.0.1", "RANK": "1"}.items():
        monkeypatch.setenv(name, value)
    other = cli("train", "sample", "--out", tmp_path / "m")
    assert (other.code, other.out, other.err) == (0, "", "") and not (tmp_path / "m").exists()
    monkeypatch.setenv("RANK", "0")
    assert "one process trains it" in cli("train", "sample", "--out", tmp_path / "m").err
    assert (tmp_path / "m").exists() and "use --scheduler" in cli("sweep", "sample").err
    assert "CUDA_VISIBLE_DEVICES" in cli(*arguments("span", tmp_path, {}, "cuda:0")).err
