import pytest

import spanwise
from helpers import SAMPLE
from helpers.enumeration import as_list, pruned, random_pruning
from helpers.plain_pruning import best_surviving_score
from spanwise.chart.backends import Hardware, choose_backend
from spanwise.chart.backends.cpu import coarse_pass
from spanwise.chart.compiled import expand_chains
from spanwise.grammar.counts import count_grammar
from spanwise.grammar.splits import GrammarOptions, Splitter
from spanwise.languages.defaults import DEFAULT_HEADS


def test_a_wide_beam_is_exact_and_a_narrow_one_prunes_as_described(monkeypatch):
    monkeypatch.setattr("spanwise.chart.backends.cpu.pruned._ITEMS_PER_SPAN", 0)  # They must grow.
    # These coarse scores would be rounded as costs. test_modes.py has ones that are not.
    monkeypatch.setattr(coarse_pass, "has_only_log_probabilities", lambda *_: False)
    backend, lost = choose_backend(Hardware("cpu", "cpu"), 1 << 28), 0
    for seed in range(40):
        grammar, batch, pruning = random_pruning(seed, 1000.0)
        exact = as_list(expand_chains(grammar, backend.best(grammar, batch), batch.lengths))
        assert pruned(backend, grammar, batch, pruning) == exact, seed
        narrow = pruning._replace(beam=1.5)
        found = pruned(backend, grammar, batch, narrow)
        expected = [best_surviving_score(grammar, batch, narrow, row) for row in range(len(found))]
        assert [derivation.score for derivation in found] == expected, seed
        widened = pruned(backend, grammar, batch, narrow._replace(widenings=(1000,)))
        assert widened == [a if a.nodes else b for a, b in zip(found, exact, strict=True)], seed
        lost += sum(a.score < b.score for a, b in zip(found, exact, strict=True))
    assert lost >= 20


def test_a_failed_search_is_tried_again_wider(train_on, monkeypatch):
    parser = train_on(
        (SAMPLE / "train.mrg").read_text(),
        {"decoding.beam": 1e-3, "grammar.vertical": 3},
        device="cpu",
    )
    sentences = [tree.leaves() for tree in spanwise.read_trees(SAMPLE / "dev.mrg")]
    exact, search, tries = parser.parse(sentences, exact=True), parser._model.search._try, []

    def spy(*arguments):
        tries.append(arguments[-1].beam)
        return search(*arguments)

    monkeypatch.setattr(parser._model.search, "_try", spy)
    monkeypatch.setattr(parser._model.search, "gains_from_pruning", True)
    assert [r.status for r in parser.parse(sentences)] == [r.status for r in exact]
    assert tries[:2] == [1e-3, None]


def test_the_torch_backend_searches_exactly(monkeypatch):
    monkeypatch.setattr("spanwise.kinds.pcfg.search.Pruning", None)
    with pytest.raises(TypeError):
        spanwise.load("english-pcfg", device="cpu").parse(["It rained."])
    (result,) = spanwise.load("english-pcfg", device="cpu", backend="torch").parse(["It rained."])
    assert [result] == spanwise.load("english-pcfg", device="cpu").parse(["It rained."], exact=True)


def test_neighbours_are_counted(write):
    trees = list(spanwise.read_trees(write("(S (A a) (X (B b) (C c)) (D d))")))
    counts = count_grammar(
        map(Splitter(GrammarOptions(), DEFAULT_HEADS, trees).split, trees), GrammarOptions()
    )
    tags = [*"ABCD", "edge"]
    sides = [
        {
            counts.symbols[s].label: tags[tag]
            for s, tag, _ in table
            if counts.symbols[s].kind != "part"
        }
        for table in (counts.before, counts.after)
    ]
    assert [(sides[0][label], sides[1][label]) for label in "XBDS"] == [
        ("A", "D"), ("A", "C"), ("C", "edge"), ("edge", "edge"),
    ]  # fmt: skip
