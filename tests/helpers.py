from pathlib import Path

import numpy as np
import torch

import spanwise
from spanwise.chart.backends import Hardware
from spanwise.experiments.config_file import read_config_file
from spanwise.parsing.training_input import TrainingInput
from spanwise.trees.binarize import unbinarize
from spanwise.trees.brackets import parse_brackets

REPO = Path(__file__).resolve().parents[1]
SAMPLE = REPO / "data/sample"
GRAMMARS = REPO / "data/grammars"
FIXTURES = REPO / "tests/fixtures"


def read_config(path, overrides=None):
    """Read a config, whether or not it has a [sweep] table."""
    try:
        return read_config_file(path).config(overrides)
    except spanwise.SpanwiseError as error:
        if "run it with spanwise sweep" not in str(error):
            raise
    return read_config_file(path, is_sweep=True).config(overrides)


def tree(text):
    """One tree, exactly as written."""
    (located,) = parse_brackets(text.split("\n"), "text")
    return located.tree


def undo(root):
    """Rebuild a binarized tree in the way that the parser does."""
    nodes = list(root.preorder())
    assert all(len(node.children) <= 2 for node in nodes)
    words, ends = [node.word for node in nodes if not node.children], {}
    position = len(words)
    for node in reversed(nodes):
        ends[node] = ends[node.children[-1]] if node.children else position
        position -= not node.children
    shown = [node for node in nodes if node.symbol.kind != "part"]
    labels, is_tag = [n.symbol.label for n in shown], [n.symbol.kind == "tag" for n in shown]
    return unbinarize(labels, [ends[node] for node in shown], is_tag, words)


TINY = {
    "data.train": SAMPLE / "train.mrg",
    "data.dev": [],
    "encoder.embedding_size": 16,
    "encoder.hidden_size": 12,
    "encoder.layers": 1,
    "encoder.min_count": 1,
    "recursive.size": 6,
    "recursive.min_pair_count": 5,
    "recursive.candidates": 12,
    "recursive.folds": 2,
    "span.size": 16,
    "training.epochs": 1,
    "training.batch_words": 150,
    "training.precision": "float32",
}
NEURAL_CONFIGS = ["recursive", "recursive-greedy", "span", "hybrid", "chunker"]


def tiny(config, overrides=None, **options):
    """A shipped recipe, shrunk, on the sample treebank."""
    return spanwise.train(REPO / f"configs/{config}.toml", TINY | (overrides or {}), **options)


def scrambled(parser, spread=0.4):
    """Random weights, so that every term of a score matters and nothing ties."""
    generator = torch.Generator().manual_seed(1)
    with torch.no_grad():
        for weights in parser._model.network.parameters():
            weights.copy_((spread * torch.randn(weights.shape, generator=generator)).half())
    return parser


def training_input(trees):
    """What a kind is given to train on these trees, whose phrases have no function tags."""
    untagged = [[()] * (len(tree.spans()) - 1) for tree in trees]
    weights, corpus = np.ones(len(trees)), np.zeros(len(trees), int)
    return TrainingInput(trees, weights, [], Hardware(), None, 0.0, None, corpus, untagged, [])


def sample_sentences(split="dev"):
    return [tree.leaves() for tree in spanwise.read_trees(SAMPLE / f"{split}.mrg")]
