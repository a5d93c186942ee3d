#!/usr/bin/env python3
"""Train a span model on model-labelled trees, with the teacher's soft targets."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click
from torch import nn

import soft_targets
from soft_targets import STATE_SIZE, DistillationLoss, SoftTarget
from spanwise import SpanwiseError
from spanwise.cli import options
from spanwise.experiments.run import inputs_of_run, read_dev, read_run, read_training_input
from spanwise.kinds.span.loss import SpanLoss
from spanwise.kinds.span.parser import SpanModel
from spanwise.neural.parser import Loss
from spanwise.parsing.config import Config
from spanwise.parsing.model_file import model_bytes
from spanwise.parsing.training_input import TrainingInput
from spanwise.support.files import find_files
from spanwise.support.output import OutputFile
from spanwise.trees.tree import Tree

log = logging.getLogger("spanwise")

STATE_WEIGHT = 0.02


def read_targets(config: Config, folder: Path) -> list[SoftTarget]:
    """Read the soft targets of the first corpus of `data.train`, in the order of its trees."""
    if config.model.kind != "span" or config.span.loss != "local":
        raise SpanwiseError('soft targets need model.kind = "span" and span.loss = "local"')
    if config.data.drop_full_stops:
        raise SpanwiseError("soft targets need data.drop_full_stops = 0, so that no word is lost")
    files = [soft_targets.file_for(Path(own), folder) for own in find_files(config.data.train[:1])]
    return [target for file in files for target in soft_targets.read(file)]


def train_student(
    config: Config, data: TrainingInput, targets: Sequence[SoftTarget], state_weight: float
) -> SpanModel:
    """Train as `spanwise train` does, but with the loss that uses the soft targets."""

    class Student(SpanModel):
        def prepare_loss(self, trees: Sequence[Tree], token_lists: list[list[str]]) -> Loss:
            lengths = [len(tokens) for tokens in token_lists[: len(targets)]]
            if not targets or lengths != [len(target.states) - 1 for target in targets]:
                raise SpanwiseError(f"{config.data.train[0]}: the soft targets are of other trees")
            plain = super().prepare_loss(trees, token_lists)
            assert isinstance(plain, SpanLoss)
            head = nn.Linear(self.encoder.size, STATE_SIZE, device=self.device)
            for weights in head.parameters():
                nn.init.zeros_(weights)  # So the student is not pulled towards a random layer.
            self.network.state_head = head  # As a part of the network, it is trained with it.
            return DistillationLoss(plain, targets, head, state_weight)

    student = Student.train(config, data)
    if config.training.epochs:
        del student.network.state_head
    return student


@click.command()
@click.argument("config_path", metavar="CONFIG")
@options.config
@click.option("--soft", type=Path, metavar="FOLDER", required=True, help="From label_text.py.")
@click.option("--out", metavar="MODEL", required=True)
@options.hardware
def main(config_path: str, soft: Path, out: str, **given: Any) -> None:
    """Train the span model of CONFIG, whose first corpus is the output of label_text.py.

    The other corpora are learned as usual. Run the same command again to resume.
    """
    logging.basicConfig(format="%(message)s")
    log.setLevel(logging.INFO)
    try:
        file, config = read_run(config_path, options.overrides_of(given))
        inputs = [*inputs_of_run(file, config), soft]
        model_file = OutputFile(out, inputs)
        checkpoint = OutputFile(f"{out}.checkpoint", inputs)
        targets = read_targets(config, soft)
        hardware = options.hardware_of(given)
        config, data = read_training_input(config, read_dev(config), hardware, checkpoint)
        student = train_student(config, data, targets, STATE_WEIGHT)
        model_file.write(model_bytes(student.to_parts()))
        checkpoint.remove()
    except SpanwiseError as error:
        raise click.UsageError(str(error)) from None
    log.info("saved %s", out)


if __name__ == "__main__":
    main()
