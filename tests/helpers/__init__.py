import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import torch

import spanwise
from spanwise.chart.backends import Hardware, choose_backend
from spanwise.kinds.span.model import SpanModel
from spanwise.kinds.span.torch_model import TorchSpanModel
from spanwise.languages.defaults import DEFAULT_SCORING
from spanwise.parsing.labeling import trees_of_outlines
from spanwise.parsing.model_file import read_model
from spanwise.parsing.training_input import TrainingInput
from spanwise.training.config_file import read_config_file
from spanwise.treebanks.brackets import parse_brackets

REPO = Path(__file__).resolve().parents[2]
SAMPLE = REPO / "data/sample"
GRAMMARS = REPO / "data/grammars"
FIXTURES = REPO / "tests/fixtures"


def command_after(code):
    """The start of a command line that runs some Python code, and then `spanwise`."""
    return [sys.executable, "-c", f"{code}\nfrom spanwise.cli import main; main()"]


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
    outline = [(node.symbol.label, ends[node], node.symbol.kind == "tag") for node in shown]
    return trees_of_outlines([outline], words)[0]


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


def saved(parser):
    """The config, the vocabularies and the tensors of the file that a parser saves."""
    with tempfile.TemporaryDirectory() as folder:
        parser.save(Path(folder) / "saved.model")
        return read_model(Path(folder) / "saved.model")


def network_weights(parser):
    """The weights in that file, by their names in the network."""
    tensors = saved(parser).tensors.items()
    return {
        name.removeprefix("network."): torch.tensor(table).float()
        for name, table in tensors
        if name.startswith("network.")
    }


def with_network(parser):
    """The same parser, on torch's network even if it is a span model that runs without one."""
    model = parser._model
    if not isinstance(model, SpanModel):
        return parser
    return spanwise.Parser(
        TorchSpanModel.from_parts(model.config, model.to_parts(), model.hardware)
    )


@contextmanager
def changing_weights(parser):
    """Give the parser's network, and afterwards let the parser use whatever was done to it."""
    model = with_network(parser)._model
    with torch.no_grad():
        yield model.network
    if model is not parser._model:
        parser._model = SpanModel.from_parts(model.config, model.to_parts(), model.hardware)


def scrambled(parser, spread=0.4):
    """Random weights, so that every term of a score matters and nothing ties."""
    generator = torch.Generator().manual_seed(1)
    with changing_weights(parser) as network:
        for weights in network.parameters():
            weights.copy_((spread * torch.randn(weights.shape, generator=generator)).half())
    return parser


def training_input(trees):
    """What a kind is given to train on these trees, whose phrases have no function tags."""
    untagged = [[()] * (len(tree.spans()) - 1) for tree in trees]
    weights, corpus = np.ones(len(trees)), np.zeros(len(trees), int)
    setting = Hardware(), None, 0.0, None
    return TrainingInput(trees, weights, [], *setting, corpus, untagged, [], DEFAULT_SCORING)


def sample_sentences(split="dev"):
    return [tree.leaves() for tree in spanwise.read_trees(SAMPLE / f"{split}.mrg")]


def assert_same_phrases(backend, phrase, lengths):
    """Hold a backend that takes tensors to the CPU's own kernels for span scores."""
    cpu = choose_backend(Hardware("cpu", "cpu"), 1 << 28)
    label = np.arange(phrase.size, dtype=np.int32).reshape(phrase.shape)
    scores, labels = (torch.tensor(table, device=backend.device) for table in (phrase, label))
    expected = cpu.best_bracketings(phrase.copy(), label, lengths)
    best, nodes = backend.start_download(
        *backend.best_bracketings(scores.clone(), labels, lengths)
    )()
    assert (best == expected[0]).all()
    is_node = np.arange(nodes.shape[2]) < 2 * lengths[:, None] - 1
    assert (nodes == expected[1])[:, is_node].all()
    totals, marginals = backend.start_download(*backend.bracketing_marginals(scores, lengths))()
    for on_cpu in (
        cpu.bracketing_log_partition(phrase, lengths),
        cpu.bracketing_marginals(phrase, lengths)[0],
    ):
        np.testing.assert_allclose(totals, on_cpu, atol=1e-5)
    np.testing.assert_allclose(marginals, cpu.bracketing_marginals(phrase, lengths)[1], atol=1e-5)
