"""NLTK and torch-struct against each backend, on one grammar and the same sentences."""

import math
import warnings
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

import spanwise
from benchmarks.measure import Run, f1, isolated, median_seconds, peak_mb, run_spanwise, show
from benchmarks.setting import ONE_CORE, Setting, load_pcfg, name_of
from spanwise.chart.compiled import Batch, expand_chains
from spanwise.kinds.pcfg.model import PcfgModel
from spanwise.parsing.labeling import trees_of_outlines

_LENGTH, _NLTK_SENTENCES = 20, 3
_IMPOSSIBLE = -1e5  # What torch-struct uses for it.


def peers(setting: Setting) -> None:
    model = setting.model("pcfg-bare")
    gold = [tree for tree in setting.gold if len(tree.leaves()) == _LENGTH]
    sentences = [tree.leaves() for tree in gold]
    runs = {}
    for hardware in (ONE_CORE, ONE_CORE | {"backend": "torch"}, *setting.accelerated()):
        runs[f"spanwise {name_of(hardware)}"] = isolated(
            run_spanwise, model, sentences, hardware, {"exact": True}
        )
    ours = next(iter(runs.values()))
    if find_spec("torch_struct"):
        runs["torch-struct, trees"] = isolated(_torch_struct, model, sentences, True)
        runs["torch-struct, scores only"] = isolated(_torch_struct, model, sentences, False)
    if find_spec("nltk"):
        runs["NLTK `ViterbiParser`"] = isolated(_nltk, model, sentences[:_NLTK_SENTENCES])
    for missing in [name for name in ("torch_struct", "nltk") if not find_spec(name)]:
        print(f"\n{missing} is not installed; the extra 'benchmark' has it")
    base = runs.get("torch-struct, trees")
    rows = []
    for name, run in runs.items():
        same = np.isclose(run.scores, ours.scores[: len(run.scores)], rtol=0, atol=1e-2).sum()
        whole = len(run.trees) == len(gold)
        ratio = run.rate / base.rate if base else ""
        rows.append(
            [
                name,
                run.rate,
                ratio,
                f1(gold, run) if whole else "",
                run.peak_mb,
                f"{same} of {len(run.scores)}",
            ]
        )
    headers = ["System", "Sentences/s", "Times torch-struct", "F1", "Peak MB", "Same best score"]
    show(f"configs/pcfg-bare.toml, {len(gold)} sentences of {_LENGTH} words", headers, rows)


def _nltk(model: Path, sentences: list[list[str]]) -> Run:
    import nltk

    pcfg = load_pcfg(model)
    grammar = pcfg.search.grammar
    words = sorted({word for tokens in sentences for word in tokens})
    names = [nltk.Nonterminal(symbol) for symbol in range(grammar.rules.symbols)]
    rules = [
        (names[rule[0]], [names[child] for child in rule[1:]], score)
        for table, scores in (
            (grammar.rules.binary, grammar.binary_scores),
            (grammar.rules.unary, grammar.unary_scores),
        )
        for rule, score in zip(table, scores, strict=True)
    ]
    lexical = pcfg.search.lexicon.look_up(words).tags
    rules += [(names[t], [words[w]], lexical[w, t]) for w, t in np.argwhere(lexical > -np.inf)]
    productions = [
        nltk.ProbabilisticProduction(a, b, prob=math.exp(score)) for a, b, score in rules
    ]
    peer = nltk.ViterbiParser(nltk.CFG(names[grammar.rules.root], productions), max_time=None)
    seconds, found = median_seconds(lambda: [next(peer.parse(tokens)) for tokens in sentences])
    return Run(len(sentences) / seconds, [], [math.log(tree.prob()) for tree in found], peak_mb())


def _torch_struct(model: Path, sentences: list[list[str]], with_trees: bool) -> Run:
    """A sentence at a time, which is its fastest on a CPU. Only its own call is timed."""
    import torch
    from torch_struct import SentCFG

    warnings.filterwarnings("ignore", ".*arg_constraints")
    torch.set_num_threads(1)
    pcfg = load_pcfg(model)
    rules, roots = (
        torch.tensor(table)[None] for table in _without_unary_rules(pcfg.search.grammar)
    )
    tags = [pcfg.search.lexicon.look_up(tokens).tags for tokens in sentences]
    inputs = [(torch.tensor(table).clamp(min=_IMPOSSIBLE)[None], rules, roots) for table in tags]
    if not with_trees:
        seconds, totals = median_seconds(lambda: [SentCFG(scores).max.item() for scores in inputs])
        return Run(len(sentences) / seconds, [], totals, peak_mb())

    def decode(scores: tuple[Any, ...]) -> tuple[float, Any]:
        *used, spans = SentCFG(scores).argmax
        return sum((a * b).sum().item() for a, b in zip(used, scores, strict=True)), spans[0]

    seconds, found = median_seconds(lambda: [decode(scores) for scores in inputs])
    peak = peak_mb()
    trees = [
        _with_unary_rules(pcfg, spans.detach().numpy(), tag_scores, tokens)
        for (_, spans), tag_scores, tokens in zip(found, tags, sentences, strict=True)
    ]
    return Run(len(sentences) / seconds, trees, [score for score, _ in found], peak)


def _without_unary_rules(grammar: Any) -> tuple[Any, Any]:
    """Fold the best chains into dense rules, phrases before tags. Best scores are unchanged."""
    layout = grammar.layout
    chains = np.full((layout.symbols, layout.symbols), _IMPOSSIBLE, np.float32)
    chains[layout.chain_top, layout.chain_bottom] = grammar.best_chains.score
    dense = np.full((layout.symbols,) * 3, _IMPOSSIBLE, np.float32)
    for (parent, left, right), score in zip(
        grammar.rules.binary, grammar.binary_scores, strict=True
    ):
        np.maximum(dense[parent], score + chains[left][:, None] + chains[right], out=dense[parent])
    return np.roll(dense[layout.tags :], -layout.tags, axis=(1, 2)), chains[
        layout.root, layout.tags :
    ]


def _with_unary_rules(pcfg: PcfgModel, spans: Any, tags: Any, tokens: list[str]) -> spanwise.Tree:
    """Label torch-struct's brackets, `spans` [width - 2, start, phrase], for scoring."""
    length = len(tokens)
    grammar = pcfg.search.grammar
    allowed = np.full((1, length + 1, length + 1, grammar.rules.symbols), -np.inf, np.float32)
    allowed[0, np.arange(length), np.arange(length) + 1] = 0
    for extra, start, _ in np.argwhere(spans > 0):
        allowed[0, start, start + extra + 2] = 0
    batch = Batch(tags[None], np.array([length], np.int32), allowed)
    (found,) = expand_chains(grammar, pcfg.backend.best(grammar, batch), batch.lengths).to_list()
    return trees_of_outlines([pcfg.search.labeling.outline(found.nodes)], tokens)[0]
