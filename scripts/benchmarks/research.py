"""A neural PCFG and a tree CRF beside torch-struct's, and the cost of surprisal."""

import statistics
import warnings
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from itertools import product
from typing import Any

import spanwise
from benchmarks.measure import isolated, median_seconds, peak_mb, show
from benchmarks.setting import Setting

_PHRASES, _TAGS, _BATCH = 30, 60, 4
_ROUNDS = 3
_CRF_SIZE = 32, 30, 30  # Sentences, words and labels.
_CRF_ROUNDS = 15


def dense(_: Setting) -> None:
    if not find_spec("torch_struct"):
        print("\ntorch_struct is not installed; the extra 'benchmark' has it")
        return
    rows = []
    for words, is_shared in product((20, 40), (True, False)):
        ours, theirs = (isolated(_inside, is_ours, words, is_shared) for is_ours in (True, False))
        gap = max(abs(one - other).max() for one, other in zip(ours[2], theirs[2], strict=True))
        rules = "Shared" if is_shared else "For each sentence"
        rates = _BATCH / ours[0], theirs[0] / ours[0]
        rows.append([words, rules, *rates, ours[1], theirs[1], f"{gap:.0e}"])
    headers = ["Words", "Rules", "Sentences/s", "Times torch-struct", "Peak MB", "torch-struct's"]
    title = f"{_PHRASES} phrase symbols and {_TAGS} tags, forward and backward, batches of {_BATCH}"
    show(title, [*headers, "Largest difference"], rows)


def _inside(is_ours: bool, words: int, is_shared: bool) -> tuple[float, float, list[Any]]:
    """Return the seconds for a batch, the peak memory, and the totals with their gradients."""
    import torch
    from torch_struct import SentCFG

    warnings.filterwarnings("ignore", ".*arg_constraints")
    torch.set_num_threads(1)
    torch.manual_seed(0)
    children = _PHRASES + _TAGS
    rules = spanwise.chart.Rules.full(phrases=_PHRASES, tags=_TAGS)
    binary = torch.randn(1 if is_shared else _BATCH, _PHRASES, children**2).log_softmax(2)
    binary = binary.view(-1, _PHRASES, children, children)
    if not is_ours:  # It numbers the phrases first.
        binary = binary.roll((_PHRASES, _PHRASES), (2, 3))
    scores = torch.randn(_BATCH, words, _TAGS), binary, torch.randn(_BATCH, _PHRASES).log_softmax(1)
    tags, binary, roots = (tensor.requires_grad_() for tensor in scores)

    def work() -> list[Any]:
        if is_ours:
            totals = spanwise.chart.log_partition(rules, tags, binary, roots)
        else:
            totals = SentCFG((tags, binary.expand(_BATCH, -1, -1, -1), roots)).partition
        return [totals.detach(), *torch.autograd.grad(totals.sum(), scores)]

    work()
    seconds, found = median_seconds(work)
    if not is_ours:
        found[2] = found[2].roll((_TAGS, _TAGS), (2, 3))
    return seconds, peak_mb(), [tensor.numpy() for tensor in found]


def tree_crf(_: Setting) -> None:
    if not find_spec("torch_struct"):
        print("\ntorch_struct is not installed; the extra 'benchmark' has it")
        return
    headers = ["Method", "Milliseconds", "torch-struct's", "Times torch-struct"]
    title = "`TreeCRF` with {2} labels, on {0} sentences of {1} words".format(*_CRF_SIZE)
    show(title, headers, isolated(_tree_crf_rows))


def _tree_crf_rows() -> list[list[Any]]:
    """Time the two libraries by turns, so that a busy machine slows both alike."""
    import torch
    import torch_struct

    warnings.filterwarnings("ignore", ".*arg_constraints")
    torch.set_num_threads(1)
    torch.manual_seed(0)
    batch, words, labels = _CRF_SIZE
    scores = torch.randn(batch, words + 1, words + 1, labels, requires_grad=True)
    their_scores = scores[:, :-1, 1:].detach().contiguous().requires_grad_()
    ours = partial(spanwise.chart.TreeCRF, scores)
    theirs = partial(torch_struct.TreeCRF, their_scores)
    methods: dict[str, tuple[Callable[[], Any], ...]] = {
        "`log_partition` and its backward pass": (
            lambda: torch.autograd.grad(ours().log_partition().sum(), scores),
            lambda: torch.autograd.grad(theirs().partition.sum(), their_scores),
        ),
        "`argmax`": (lambda: ours().argmax(), lambda: theirs().argmax),
        "`marginals`": (lambda: ours().marginals(), lambda: theirs().marginals),
        "`entropy`": (lambda: ours().entropy(), lambda: theirs().entropy),
        "`topk(5)`": (lambda: ours().topk(5), lambda: theirs().topk(5)),
        "`sample(10)`": (lambda: ours().sample(10), lambda: theirs().sample((10,))),
    }
    rows = []
    for name, runs in methods.items():
        _, *rounds = [[median_seconds(run, 0)[0] for run in runs] for _ in range(1 + _CRF_ROUNDS)]
        milliseconds = [1000 * statistics.median(column) for column in zip(*rounds, strict=True)]
        rows.append([name, *milliseconds, statistics.median(b / a for a, b in rounds)])
    return rows


def surprisal(setting: Setting) -> None:
    parser = spanwise.load("english-pcfg", device="cpu", threads=1)
    sentences = setting.sentences[::4]
    runs = [
        partial(parser.parse, sentences, probabilities=True),
        partial(parser.parse, sentences, surprisal=True),
    ]
    _, *rounds = [[median_seconds(run, 0)[0] for run in runs] for _ in range(1 + _ROUNDS)]
    rate = len(sentences) / statistics.median(seconds for _, seconds in rounds)
    ratio = statistics.median(ours / base for base, ours in rounds)
    show(
        "Surprisal, `english-pcfg`", ["Sentences/s", "Cost, times `probabilities`"], [[rate, ratio]]
    )
