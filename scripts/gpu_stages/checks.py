"""The stages that are not timed."""

import platform
from importlib.metadata import distributions

import numpy as np
import torch

import spanwise
from gpu_stages.common import DEVICE, GIVEN_TEXT, IS_REHEARSAL, REPO, TEXT, TREES, report_fact
from spanwise.chart.backends import Hardware, choose_backend
from spanwise.support.files.reading import read_lines
from spanwise.support.limits import cores

_PACKAGES = ("torch", "triton", "numba", "numpy", "transformers")
_MOST_SENTENCES = 200 if IS_REHEARSAL else 10_000
_LENGTHS = range(4, 61)


def machine() -> None:
    """Name the card, the host and the software."""
    choose_backend(Hardware(DEVICE, "torch"), 1)  # This says why a device is not there.
    if DEVICE != "mps":
        card = torch.cuda.get_device_properties(DEVICE)
        report_fact(
            f"The card is {card.name}, with {card.total_memory / 2**30:.0f} GiB, "
            f"compute capability {card.major}.{card.minor} and CUDA {torch.version.cuda}."
        )
    installed = {own.name: own.version for own in distributions()}
    versions = ", ".join(f"{name} {installed[name]}" for name in _PACKAGES if name in installed)
    report_fact(
        f"The host has {cores()} cores ({platform.machine()}), which the CPU's figures all use, "
        f"unless they name their jobs. It runs Python {platform.python_version()}, {versions}."
    )


def inputs() -> None:
    """Cut the text into sentences, and parse them on the CPU to make trees to train on."""
    parser = spanwise.load(device="cpu")
    if GIVEN_TEXT:
        lines = zip(read_lines(GIVEN_TEXT), range(2 * _MOST_SENTENCES), strict=False)
        results = parser.parse_text("\n".join(line for line, _ in lines))
    else:
        pages = [page.read_text("utf-8") for page in sorted((REPO / "docs").glob("*.md"))]
        parsed = parser.parse_documents(pages[: 4 if IS_REHEARSAL else None], markup="markdown")
        results = [result for page in parsed for result in page if result.tokens[-1] == "."]
    results = [own for own in results if len(own.tokens) in _LENGTHS][:_MOST_SENTENCES]
    TEXT.write_text("".join(f"{' '.join(str(own.text).split())}\n" for own in results), "utf-8")
    TREES.write_text("".join(f"{own.tree}\n" for own in results), "utf-8")
    words = np.mean([len(own.tokens) for own in results])
    report_fact(
        f"The text is {len(results):,} sentences of {'--text' if GIVEN_TEXT else 'the manual'}, "
        f"with {words:.1f} tokens on average, repeated as often as it takes."
    )


def kernels() -> None:
    """Hold each backend's trees and sums to the CPU's, with a PCFG and with bare span scores."""
    config = REPO / "configs/sample.toml"
    sentences = [tree.leaves() for tree in spanwise.read_trees(REPO / "data/sample/dev.mrg")]
    sentences = [min(sentences, key=len)] if IS_REHEARSAL else [*sentences, sentences[0] * 12]
    expected = spanwise.train(config, device="cpu").parse(sentences, marginals=True)
    lengths = np.array([5, 1] if IS_REHEARSAL else [300, 200, 33, 32, 1])
    for name in ["torch"] if DEVICE == "mps" else ["torch", "triton"]:
        # Choosing Triton runs its self-check, which covers every variant of every kernel.
        found = spanwise.train(config, device=DEVICE, backend=name).parse(sentences, marginals=True)
        for ours, theirs in zip(found, expected, strict=True):
            assert ours.tree == theirs.tree, f"{name} gives {ours.tree}, and not {theirs.tree}"
            marginals = ours.span_marginals or {}
            for span, probability in (theirs.span_marginals or {}).items():
                assert abs(marginals.get(span, 0) - probability) < 2e-3, f"{name} differs at {span}"
        for some in (lengths, lengths[1:]):  # Without the longest, they take the fused kernels.
            _check_span_scores(name, some)
        report_fact(f"The {name} backend gives the CPU's trees, sums and marginals.")


def _check_span_scores(name: str, lengths: np.ndarray) -> None:
    cpu, backend = (
        choose_backend(hardware, 1 << 30) for hardware in (Hardware("cpu"), Hardware(DEVICE, name))
    )
    size = lengths.max() + 1
    phrase = np.random.default_rng(0).normal(-2, 2, (len(lengths), size, size)).astype(np.float32)
    label = np.zeros(phrase.shape, np.int32)
    scores, labels = (torch.tensor(table, device=DEVICE) for table in (phrase, label))
    totals, best = backend.start_download(
        backend.bracketing_log_partition(scores, lengths),
        backend.best_bracketings(scores.clone(), labels, lengths)[0],
    )()
    np.testing.assert_allclose(totals, cpu.bracketing_log_partition(phrase, lengths), rtol=1e-4)
    np.testing.assert_allclose(best, cpu.best_bracketings(phrase, label, lengths)[0], rtol=1e-5)


def warm_up() -> None:
    """Compile the CPU's kernels, so that the later stages spend their time on measuring."""
    sentences = ["The dog saw a cat in the garden ."] * 33
    pcfg = spanwise.load("english-pcfg", device="cpu")
    for exact in (False, True):
        pcfg.parse(sentences, exact=exact)
    spanwise.load("english-recursive", device="cpu").parse(sentences)
