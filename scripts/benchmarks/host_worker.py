"""Prints the host's microseconds for a sentence of the whole command, on the path for a GPU.

It measures whichever spanwise is first on the path, from a file of raw text to a file of trees.
Usage: host_worker.py MODEL TEXT FORMAT
"""

import sys
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from unittest.mock import patch

import spanwise
from benchmarks.device_meter import measure_work
from spanwise.cli.commands import run

_ROUNDS = 5
_LOADERS = "load_model", "load_for_one_command"  # The names that releases have had for it.
_PIPELINES = "jobs.job", "documents.pipeline"


def microseconds(model: str, text: Path, output_format: str, folder: Path) -> float:
    """Loading the model is left out, and so is all that an empty input costs."""
    out = folder / "trees"
    (empty := folder / "empty.txt").touch()
    idle_seconds: list[float] = []

    def command(parser: spanwise.Parser, source: Path) -> bytes:
        with ExitStack() as stack:
            for name in _LOADERS:
                loaded = parser._model  # noqa: SLF001
                loader = f"spanwise.kinds.loading.{name}"
                stack.enter_context(patch(loader, return_value=loaded, create=True))
            # The meter watches one thread, so the stages of the pipeline take turns.
            for module in _PIPELINES:
                with suppress(AttributeError, ImportError):
                    stack.enter_context(patch(f"spanwise.{module}.read_ahead", iter))
            options = [
                "--threads=1",
                "--model",
                model,
                "--format",
                output_format,
                "--out",
                str(out),
            ]
            if run(["parse", str(source), *options]):
                sys.exit(1)
        return out.read_bytes()

    def work(parser: spanwise.Parser) -> bytes:
        while len(idle_seconds) < _ROUNDS:
            began = time.perf_counter()
            command(parser, empty)
            idle_seconds.append(time.perf_counter() - began)
        return command(parser, text)

    # A release that compresses the whole model, to tell one run from another, is spared that.
    with (
        patch("spanwise.parsing.model_file.model_bytes", return_value=b""),
        patch("spanwise.neural.weights.weights_of", return_value={}),
    ):
        seconds = measure_work(model, work, _ROUNDS).host_seconds - min(idle_seconds)
    return 1e6 * seconds / out.read_bytes().count(b"\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        print(microseconds(sys.argv[1], Path(sys.argv[2]), sys.argv[3], Path(name)))
