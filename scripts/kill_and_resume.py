#!/usr/bin/env python3
"""Kill `parse --out`, `label` and `train` at random moments, and check what resuming gives."""

import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import click


def files_after(arguments: list[str], kill_after: float | None = None) -> dict[Path, bytes]:
    """Run a command to its end in a new folder, perhaps after a run that is killed."""
    command = [sys.executable, "-m", "spanwise", *arguments, "--threads", "1"]
    with tempfile.TemporaryDirectory() as folder:
        if kill_after is not None:
            try:
                subprocess.run(command, cwd=folder, capture_output=True, timeout=kill_after)
            except subprocess.TimeoutExpired:  # The process has had SIGKILL.
                pass
            else:
                raise TooLateError
        subprocess.run(command, cwd=folder, capture_output=True, check=True)
        files = filter(Path.is_file, Path(folder).rglob("*"))
        return {file.relative_to(folder): file.read_bytes() for file in files}


class TooLateError(Exception):
    """The run ended before it could be killed."""


@click.command()
@click.argument("text", type=click.Path(exists=True, resolve_path=True))
@click.argument("trees", type=click.Path(exists=True, resolve_path=True))
@click.option("--kills", default=20, show_default=True, help="For each command.")
@click.option("--seed", default=0, show_default=True)
def kill_and_resume(text: str, trees: str, kills: int, seed: int) -> None:
    """TEXT has some 15,000 sentences, one on each line, and TREES a few hundred trees."""
    small = ["encoder.hidden_size=32", "training.epochs=8", "training.min_updates=0"]
    settings = [f"--set={setting}" for setting in small]
    commands = [
        ["parse", text, "--input", "lines", "--format", "json", "--out", "trees.jsonl"],
        ["label", text, "--model", "english", "--out", "trees", "--soft", "soft"],
        ["train", "span", "--train", trees, "--dev", trees, *settings],
    ]
    rng = random.Random(seed)
    failures = 0
    for arguments in commands:
        files_after(arguments)  # This compiles any kernels.
        began = time.perf_counter()
        expected = files_after(arguments)
        seconds = time.perf_counter() - began
        same = done = 0
        while done < kills:
            moment = rng.uniform(0, seconds)
            try:
                found = files_after(arguments, moment)
            except TooLateError:
                continue
            done += 1
            same += found == expected
            for file in found.keys() | expected.keys():
                if found.get(file) != expected.get(file):
                    print(f"{arguments[0]}, killed at {moment:.2f} s: {file} differs", flush=True)
        print(f"{arguments[0]} ({seconds:.0f} s): {same} of {kills} resumed alike", flush=True)
        failures += kills - same
    sys.exit(1 if failures else 0)


if __name__ == "__main__":
    kill_and_resume()
