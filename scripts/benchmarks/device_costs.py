"""What parsing asks of a GPU: launches, waits, bytes and the host's time. It needs no GPU."""

import json
import sys
from collections import Counter
from itertools import islice
from pathlib import Path

import spanwise
from benchmarks.measure import show
from benchmarks.setting import CONFIGS, Setting, load_pcfg
from spanwise.chart.backends.triton.tiles import tile_pairs
from spanwise.chart.layout import Layout
from spanwise.support.shipped import find_model

SHIPPED = ("english", "english-pcfg")
LARGE = ("english-large",)
_OTHER_KINDS = ("hybrid", "recursive-greedy", "recursive", "lexicalized", "chunker")
_ROUNDS = 5
# The other kinds get a small model and a share of the sentences, since they are slow to rehearse.
_SMALL_TREEBANK = 1000
_SMALL_SAMPLE = 150
_FLOAT_BYTES = 4


def device_costs(setting: Setting, as_json: bool) -> None:
    sentences = setting.sentences
    rows = {name: costs_of(name, sentences, _ROUNDS) for name in SHIPPED}
    sample = sentences[:: max(len(sentences) // _SMALL_SAMPLE, 1)]
    for name in LARGE:
        try:
            rows[name] = costs_of(name, sample, 1)
        except spanwise.SpanwiseError as error:  # It needs an extra, and a download.
            print(f"{name} is left out: {error}", file=sys.stderr)
    if as_json:
        print(json.dumps(rows, indent=2))
        return
    rows |= {name: costs_of(_small_model(setting, name), sample, 1) for name in _OTHER_KINDS}
    headers = ["Model", "Launches a batch", "Waits a batch", "KB up a sentence", "KB down"]
    show(
        f"What a GPU is asked to do, {len(sentences)} sentences",
        [*headers, "Host microseconds a sentence"],
        [[name, *costs.values()] for name, costs in rows.items()],
    )
    layout = load_pcfg(find_model("english-pcfg")).search.grammar.layout
    lengths = [len(tokens) for tokens in sentences]
    traffic = [
        [name, chart_traffic(layout, lengths, tiled) / len(lengths) / 1e6]
        for name, tiled in (("Once for each tile", True), ("Once for each pair", False))
    ]
    show("The chart traffic of english-pcfg", ["Children are loaded", "MB a sentence"], traffic)


def costs_of(model: str | Path, sentences: list[list[str]], rounds: int) -> dict[str, float]:
    """Return the mean launches and waits of a batch, and the other costs of a sentence."""
    from benchmarks.device_meter import measure  # It imports Triton, which only Linux has.

    costs = measure(model, sentences, rounds)
    batches = max(costs.batches, 1)  # A lexicalized model's default search stays on the CPU.
    return {
        "launches": costs.launches / batches,
        "syncs": costs.waits / batches,
        "kb_up": costs.bytes_up / 1000 / len(sentences),
        "kb_down": costs.bytes_down / 1000 / len(sentences),
        "host_us": costs.host_seconds * 1e6 / len(sentences),
    }


def chart_traffic(layout: Layout, lengths: list[int], is_tiled: bool) -> int:
    """Return the bytes of scores that the kernels load and store to fill some sentences' charts.

    A GPU's caches serve some of these loads, so its memory sees fewer.
    """
    pairs = len(layout.pair_left)
    at_each_split = 2 * layout.wide_pairs
    at_one_split = 2 * (pairs - layout.wide_pairs)
    if is_tiled:
        tiles = tile_pairs(layout)
        is_wide = ~tiles.splits.any(axis=1)
        at_each_split = int(tiles.loads[is_wide].sum())
        at_one_split = int(tiles.loads[~is_wide].sum())
    chains = len(layout.chain_top) - (layout.symbols - len(layout.chained))
    spans = Counter(width for n in lengths for end in range(n) for width in range(1, end + 2))
    floats = 0
    for width, count in spans.items():
        joining = at_each_split * (width - 1) + at_one_split + pairs + len(layout.rule_pair)
        floats += count * ((joining if width > 1 else layout.tags) + chains + layout.columns)
    return _FLOAT_BYTES * floats


def _small_model(setting: Setting, config: str) -> Path:
    """Train a recipe briefly. Its weights hardly matter to what it asks of a GPU."""
    trees = setting.folder / "small.mrg"
    first = islice(spanwise.read_trees(setting.train), _SMALL_TREEBANK)
    trees.write_text("".join(f"{tree}\n" for tree in first), encoding="utf-8")
    overrides = {"data.train": trees, "data.dev": [], "training.epochs": 1}
    overrides |= {"training.min_updates": 0, "training.batch_words": 200}
    path = setting.folder / f"small-{config}.model"
    spanwise.train(CONFIGS / f"{config}.toml", overrides, device="cpu").save(path)
    return path
