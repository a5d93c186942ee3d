"""A run's log, its history and its events, and what a time budget leaves in them."""

import json
import logging

import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import spanwise
from helpers import SAMPLE, TINY
from helpers.interruptions import interrupt_at
from spanwise.neural import training
from spanwise.neural.training import Trainer
from spanwise.parsing.training_input import TrainingInput

SETTINGS = TINY | {"data.dev": SAMPLE / "dev.mrg", "span.grammar_weight": 0, "training.epochs": 5}


@pytest.fixture
def train(cli, tmp_path):
    def train(changes):
        settings = [f"--set={key}={value}" for key, value in (SETTINGS | changes).items()]
        return cli("train", "span", *settings, "--run", tmp_path, "--device=cpu")

    return train


def history_in(folder):
    return [json.loads(line) for line in (folder / "history.jsonl").read_text().splitlines()]


def summary_in(folder):
    return json.loads((folder / "metrics.json").read_text())["training"]


@pytest.fixture
def a_minute_a_step(monkeypatch):
    steps, step, now = [], Trainer._step, training.time.perf_counter()
    clock = training.time.perf_counter
    monkeypatch.setattr(
        training.time, "perf_counter", lambda: 60 * len(steps) + (clock() - now) / 1e3
    )
    monkeypatch.setattr(Trainer, "_step", lambda *own: steps.append(1) or step(*own))
    return steps


def test_the_record_says_what_was_kept_and_why_it_stopped(train, tmp_path, monkeypatch):
    scores = iter([10.0, 30.0, 20.0, 25.0])
    monkeypatch.setattr(TrainingInput, "dev_f1", lambda *_: next(scores))
    run = train({"training.patience": 2, "training.tensorboard": "true"})
    lines = history_in(tmp_path)
    assert [(own["epoch"], own["dev_f1"], own["kept"], own.get("stopped")) for own in lines] == [
        (1, 10, False, None), (2, 30, True, None), (3, 20, False, None), (4, 25, False, "patience")
    ]  # fmt: skip
    assert summary_in(tmp_path) == {
        "epochs_done": 4, "epochs_planned": 5, "kept_epoch": 2, "stopped": "patience",
        "cut_short": False, "batches_per_update": 1,
    }  # fmt: skip
    log = (tmp_path / "train.log").read_text()
    assert all(line.removeprefix("spanwise: ") in log for line in run.err.splitlines()[:-1])
    assert "the weights of epoch 2" in (tmp_path / "report.html").read_text("utf-8")

    events = EventAccumulator(str(tmp_path / "tensorboard")).Reload()
    assert [(own.step, own.value) for own in events.Scalars("dev/f1")] == [
        (own["epoch"], own["dev_f1"]) for own in lines
    ]
    losses = [own.value for own in events.Scalars("train/loss")]
    assert losses == pytest.approx([own["loss"] for own in lines])


def test_a_run_that_is_cut_off_has_its_history_so_far(train, tmp_path, monkeypatch):
    assert train({}).code == 0
    whole, with_events = history_in(tmp_path), {"training.tensorboard": "true"}
    monkeypatch.setattr(training, "_CHECKPOINT_SECONDS", 0)
    with monkeypatch.context() as patch:
        interrupt_at(patch, epoch=2, batch=2)
        assert train({}).code == 130 and history_in(tmp_path) == whole  # The finished run stays.
        for name in ("metrics.json", "model.model.checkpoint"):
            (tmp_path / name).unlink()
        assert train(with_events).code == 130 and len(history_in(tmp_path)) == 2
    assert train(with_events).code == 0
    events = EventAccumulator(str(tmp_path / "tensorboard")).Reload()
    assert [own.step for own in events.Scalars("dev/f1")] == [1, 2, 3, 4, 5]
    for resumed, unbroken in zip(history_in(tmp_path), whole, strict=True):
        assert resumed | {"seconds": 0} == unbroken | {"seconds": 0}


@pytest.mark.parametrize(
    ("minutes", "done", "stopped", "is_cut_short"),
    [
        (9.5, 2, "time", True),
        (17.5, 4, "time", True),
        (19.2, 5, "epochs", True),
        (99, 5, "epochs", False),
    ],
)
def test_a_time_budget_leaves_its_trace(
    minutes, done, stopped, is_cut_short, a_minute_a_step, tmp_path, caplog
):
    """An epoch has four steps. The budget lowers the learning rate before it stops anything."""
    (row,) = spanwise.sweep("span", SETTINGS | {"training.minutes": minutes}, out=tmp_path)
    summary = summary_in(tmp_path / row["runs"][0])
    assert (summary["epochs_done"], summary["stopped"]) == (done, stopped)
    assert (
        summary["cut_short"] == row["cut_short"] == ("time budget" in row["note"]) == is_cut_short
    )
    assert ("depends on this machine's speed" in caplog.text) == is_cut_short
    assert sum(own["updates"] for own in history_in(tmp_path / row["runs"][0])) == len(
        a_minute_a_step
    )


def test_a_run_may_resume_with_its_budget_already_spent(train, tmp_path, monkeypatch):
    monkeypatch.setattr(training, "_CHECKPOINT_SECONDS", 0)
    interrupt_at(monkeypatch, epoch=0, batch=2)
    assert train({}).code == 130 and train({"training.minutes": 1e-9}).code == 0
    (line,) = history_in(tmp_path)
    assert (line["updates"], line["complete"], line["stopped"]) == (2, False, "time")


def test_a_budget_that_allows_no_update_is_an_error(train, tmp_path):
    run = train({"training.minutes": 1e-9})
    assert run.code == 2 and "spent before the first update" in run.err
    assert [file.name for file in tmp_path.iterdir()] == ["train.log"]
    assert "error: the budget" in (tmp_path / "train.log").read_text()


def test_python_keeps_the_whole_log_and_shows_only_warnings(tmp_path, caplog):
    logging.getLogger("spanwise").setLevel(logging.NOTSET)
    (row,) = spanwise.sweep("span", SETTINGS, out=tmp_path)
    assert "epoch 5:" in (tmp_path / row["runs"][0] / "train.log").read_text()
    assert "too few to learn much" in caplog.text and "epoch 5:" not in caplog.text


def test_tensorboard_is_asked_for_before_training(train, monkeypatch):
    monkeypatch.setattr("spanwise.training.journal.find_spec", lambda _: None)
    run = train({"training.tensorboard": "true"})
    assert run.code == 2 and "pip install tensorboard" in run.err and "epoch" not in run.err
