"""Reading the corpora of a run into one list of training trees."""

import random
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from spanwise.chunks.reading import as_chunks, read_chunked
from spanwise.errors import SpanwiseError
from spanwise.kinds.loading import kind_of
from spanwise.parsing.config import Config
from spanwise.support.arrays import Array
from spanwise.support.files import find_files
from spanwise.trees.brackets import LocatedTree
from spanwise.trees.clean import clean, without_full_stop
from spanwise.trees.compact import CompactTrees
from spanwise.trees.function_tags import FunctionTags, function_tags_of
from spanwise.trees.tree import Tree
from spanwise.trees.treebank import cleaned, raw_and_cleaned, read_raw

# A cleaned tree, and the function tags of its phrases if the kind of model learns them.
_Example = tuple[Tree, Sequence[FunctionTags] | None]


class TrainingTrees(NamedTuple):
    """The fields of `TrainingInput` that come from `data.train`."""

    trees: Sequence[Tree]
    weights: Array
    corpus: Array
    function_tags: list[Sequence[FunctionTags]]


def read_training_trees(config: Config, in_memory: Iterable[LocatedTree] | None) -> TrainingTrees:
    """Read and clean the trees of `data.train`, or else those `in_memory`."""
    data = config.data
    corpora = [_examples(in_memory, config)] if in_memory else _corpora(config)
    if data.weights and len(data.weights) != len(corpora):
        raise SpanwiseError(
            f"data.weights has {len(data.weights)} number(s), but data.train has "
            f"{len(corpora)} path(s); give one weight for each path"
        )
    # A network can learn from millions of words. The kinds that only count are faster with a list.
    trees: list[Tree] | CompactTrees = CompactTrees() if kind_of(config).is_neural else []
    function_tags = []
    corpus_numbers = []
    rng = random.Random(config.seed)
    for number, examples in enumerate(corpora):
        for tree, tags in tqdm(examples, "reading", unit=" trees", leave=False, disable=None):
            trees.append(without_full_stop(tree) if rng.random() < data.drop_full_stops else tree)
            corpus_numbers.append(number)
            if tags is not None:
                function_tags.append(tags)
    if not trees:
        raise SpanwiseError(f"{', '.join(data.train) or 'data.train'}: no trees to train on")
    corpus = np.array(corpus_numbers)
    weights = np.array(data.weights or [1.0] * len(corpora))[corpus]
    return TrainingTrees(trees, weights, corpus, function_tags)


def as_dev_trees(trees: Iterable[LocatedTree], config: Config) -> Iterable[LocatedTree]:
    """Treat dev trees that are in memory as those of a file would be."""
    trees = cleaned(trees, config.cleaning.model_copy(update={"keep_traces": False}))
    return as_chunks(trees) if kind_of(config).is_chunker else trees


def _corpora(config: Config) -> list[Iterator[_Example]]:
    """Return a stream of cleaned trees for each path of `data.train`."""
    data = config.data
    if not data.train:
        raise SpanwiseError("no training data: give --train PATH, or set data.train")
    find_files(data.train)  # A missing corpus is reported before the others are read.
    if kind_of(config).is_chunker:
        chunked = (read_chunked([path], config.cleaning, data.reading) for path in data.train)
        return list(map(_without_function_tags, chunked))
    return [_examples(read_raw([path], data.reading), config) for path in data.train]


def _examples(raw_trees: Iterable[LocatedTree], config: Config) -> Iterator[_Example]:
    kind, cleaning = kind_of(config), config.cleaning
    if not kind.learns_function_tags:
        trees = cleaned(raw_trees, cleaning)
        yield from _without_function_tags(as_chunks(trees) if kind.is_chunker else trees)
        return
    keeping_tags = cleaning.model_copy(update={"keep_function_tags": True})
    for raw, (tree, _, _) in raw_and_cleaned(raw_trees, cleaning):
        # The function tags to learn are those that cleaning has cut from each label.
        phrases = zip(_phrase_labels(tree), _phrase_labels(clean(raw, keeping_tags)), strict=True)
        yield tree, tuple(function_tags_of("X" + whole[len(cut) :]) for cut, whole in phrases)


def _without_function_tags(trees: Iterable[LocatedTree]) -> Iterator[_Example]:
    return ((located.tree, None) for located in trees)


def _phrase_labels(tree: Tree) -> list[str]:
    return [node.label for node in tree.subtrees() if not node.is_tag][1:]
