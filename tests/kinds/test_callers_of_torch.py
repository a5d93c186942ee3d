"""A caller's autocast, and a caller's fork, must not disturb a parser."""

import subprocess
import sys

import pytest
import torch

import spanwise
from helpers import FIXTURES, sample_sentences

FORKING = """
import multiprocessing, sys, torch, spanwise
torch.set_num_threads(2)
def work(_=None):
    torch.ones(1 << 20).exp()  # So large an operation takes both threads.
    parser = spanwise.load(sys.argv[1], backend="torch", device="cpu", threads=2)
    grammar = spanwise.Grammar("S -> S S [0.4] | 'a' [0.6]")
    return parser.parse(["the dog " * 30] * 20)[0].score, grammar.surprisal(["a"] * 60)[0]
expected = work()
with multiprocessing.get_context("fork").Pool(2) as pool:
    found = pool.map_async(work, range(2)).get(120)
assert all(abs(a - b) < 1e-3 for own in found for a, b in zip(own, expected))
assert torch.get_num_threads() == 2
"""


@pytest.mark.parametrize("kind", ["span", "chunker"])
def test_autocast_changes_no_result(kind, hardware):
    sentences = [*sample_sentences()[:3], ["so"] * 30]
    with torch.autocast(hardware["device"], torch.bfloat16):
        parser = spanwise.load(FIXTURES / f"{kind}.model", max_length=20, threads=1, **hardware)
        found = parser.parse(sentences)
    assert found == parser.parse(sentences)


def test_autocast_does_not_round_a_dense_chart(device):
    rules = spanwise.chart.Rules.full(phrases=6, tags=8)
    scores = torch.randn(2, 5, 8, device=device), torch.randn(len(rules.binary), device=device)
    scores += (torch.randn(len(rules.unary), device=device),)
    with torch.autocast(device, torch.bfloat16):
        found = spanwise.chart.log_partition(rules, *scores)
    assert torch.allclose(found, spanwise.chart.log_partition(rules, *scores), rtol=0, atol=1e-4)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_forked_child_works_after_torch_has_used_its_threads():
    subprocess.run([sys.executable, "-c", FORKING, FIXTURES / "span.model"], check=True)
