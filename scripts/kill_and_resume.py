#!/usr/bin/env python3
"""Kill `parse --out`, `label`, `train` and workers at random moments, and check the outcome."""

import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import click

_TRIES = 30


def files_after(
    arguments: list[str], kill_after: float | None = None, kills_worker: bool = False
) -> dict[Path, bytes]:
    """Run a command to its end in a new folder, perhaps killing it or a worker on the way."""
    command = [sys.executable, "-m", "spanwise", *arguments, "--threads", "1"]
    with tempfile.TemporaryDirectory() as folder:
        if kill_after is not None:
            with subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL) as process:
                time.sleep(kill_after)
                workers = children_of(process.pid)
                if process.poll() is not None or (kills_worker and not workers):
                    process.kill()
                    raise TooLateError
                os.kill(random.choice(workers) if kills_worker else process.pid, signal.SIGKILL)
            if kills_worker and process.returncode:
                raise click.ClickException(f"{arguments[0]} did not survive the death of a worker")
            check_ended(workers)
        if not kills_worker:
            subprocess.run(command, cwd=folder, capture_output=True, check=True)
        files = filter(Path.is_file, Path(folder).rglob("*"))
        return {file.relative_to(folder): file.read_bytes() for file in files}


def children_of(pid: int) -> list[int]:
    found = subprocess.run(["pgrep", "-P", str(pid)], capture_output=True, text=True)
    return list(map(int, found.stdout.split()))


def check_ended(workers: list[int]) -> None:
    for _ in range(_TRIES):
        listed = ["ps", "-o", "stat=", "-p", ",".join(map(str, workers))]
        if not workers or not subprocess.run(listed, capture_output=True).stdout.strip(b"Z \n"):
            return
        time.sleep(0.1)
    raise click.ClickException(f"the workers {workers} have outlived their parent")


class TooLateError(Exception):
    """There was nothing to kill at that moment."""


@click.command()
@click.argument("text", type=click.Path(exists=True, resolve_path=True))
@click.argument("trees", type=click.Path(exists=True, resolve_path=True))
@click.option("--kills", default=20, show_default=True, help="For each command.")
@click.option("--seed", default=0, show_default=True)
@click.option("--only", type=click.Choice(["parse", "label", "train"]), multiple=True)
def kill_and_resume(text: str, trees: str, kills: int, seed: int, only: tuple[str, ...]) -> None:
    """TEXT has some 15,000 sentences, one on each line, and TREES a few hundred trees."""
    small = ["encoder.hidden_size=32", "training.epochs=8", "training.min_updates=0"]
    settings = [f"--set={setting}" for setting in small]
    commands = {
        "parse": ["parse", text, "--format", "json", "--out", "trees.jsonl"],
        "label": ["label", text, "--model", "english", "--out", "trees", "--soft", "soft"],
        "train": ["train", "span", "--train", trees, "--dev", trees, *settings],
    }
    random.seed(seed)
    failures = 0
    for name in only or commands:
        arguments = commands[name]
        expected = files_after(arguments)  # This also compiles any kernels.
        if name != "train":
            failures += files_after([*arguments, "--jobs=5"]) != expected
            arguments = [*arguments, "--jobs=2"]
        began = time.perf_counter()
        failures += files_after(arguments) != expected
        seconds = time.perf_counter() - began
        print(
            f"{name} ({seconds:.0f} s): {failures} difference(s) so far without a kill", flush=True
        )
        for victim in ["the command"] if name == "train" else ["the parent", "a worker"]:
            same = done = 0
            while done < kills:
                moment = random.uniform(0, seconds)
                try:
                    found = files_after(arguments, moment, victim == "a worker")
                except TooLateError:
                    continue
                done += 1
                same += found == expected
                for file in found.keys() | expected.keys():
                    if found.get(file) != expected.get(file):
                        print(f"{name}, killed at {moment:.2f} s: {file} differs", flush=True)
            print(f"{name}, killing {victim}: {same} of {kills} ended alike", flush=True)
            failures += kills - same
    sys.exit(1 if failures else 0)


if __name__ == "__main__":
    kill_and_resume()
