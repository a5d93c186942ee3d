"""The rate, memory and start-up time of each shipped model."""

import statistics
import tempfile
from functools import partial
from importlib.util import find_spec

from benchmarks.installs import CHECKOUT, run_python
from benchmarks.measure import isolated, median_seconds, peak_mb, show, warmed
from benchmarks.setting import ONE_CORE, Setting
from spanwise.support.shipped import shipped_models

_STARTS = 5
_ONE_BY_ONE = 200  # Sentences


def shipped(setting: Setting) -> None:
    rows = []
    for name in ("english", "english-large", "english-pcfg", "english-recursive"):
        if name == "english-large" and not find_spec("transformers"):
            print("\nenglish-large is left out, since it needs the extra 'transformers'")
            continue
        rows.append([f"`{name}`", *isolated(_rates, name, setting.sentences), *_start_up(name)])
    headers = ["Model", "Sentences/s", "ms for a lone sentence", "Peak MB"]
    show("The shipped models, one thread", [*headers, "First tree, s", "In a new install"], rows)


def _rates(name: str, sentences: list[list[str]]) -> tuple[float, float, float]:
    parser = warmed(shipped_models()[name], sentences, ONE_CORE)
    seconds, _ = median_seconds(partial(parser.parse, sentences))
    some = sentences[:: max(len(sentences) // _ONE_BY_ONE, 1)]
    alone, _ = median_seconds(lambda: [parser.parse([sentence]) for sentence in some])
    return len(sentences) / seconds, 1000 * alone / len(some), peak_mb()


def _start_up(name: str) -> tuple[float, float]:
    """Time the command on one sentence. An empty cache of kernels stands for a new install."""
    command = "-m", "spanwise", "parse", "--device", "cpu", "--threads", "1", "--model", name
    with tempfile.TemporaryDirectory() as cache:
        first, *later = (
            run_python(CHECKOUT, *command, text="Owls hunt mice.", NUMBA_CACHE_DIR=cache)[0]
            for _ in range(1 + _STARTS)
        )
    return statistics.median(later), first
