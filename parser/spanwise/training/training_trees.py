"""Reading the corpora of a run into one list of training trees."""

import random
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from spanwise.chunks.reading import as_chunks, read_chunked
from spanwise.errors import SpanwiseError
from spanwise.kinds.loading import kind_of
from spanwise.parsing import soft_targets
from spanwise.parsing.config import Config
from spanwise.parsing.soft_targets import SoftTarget
from spanwise.support.arrays import Array
from spanwise.support.files.reading import find_files
from spanwise.training.plain_text import read_text_or_trees
from spanwise.treebanks.brackets import LocatedTree
from spanwise.treebanks.clean import without_full_stop
from spanwise.treebanks.reading import cleaned, cleaned_and_cut, read_raw
from spanwise.trees.compact import CompactTrees
from spanwise.trees.function_tags import FunctionTags
from spanwise.trees.tree import Tree

# A cleaned tree, and the function tags of its phrases if the kind of model learns them.
_Example = tuple[Tree, Sequence[FunctionTags] | None]


class TrainingTrees(NamedTuple):
    """The fields of `TrainingInput` that come from `data.train`."""

    trees: Sequence[Tree]
    weights: Array
    corpus: Array
    function_tags: list[Sequence[FunctionTags]]
    soft_targets: list[SoftTarget]


def read_training_trees(config: Config, in_memory: Iterable[LocatedTree] | None) -> TrainingTrees:
    """Read and clean the trees of `data.train`, or else those `in_memory`."""
    data = config.data
    if data.soft_targets and not (config.model.kind == "span" and config.span.loss == "local"):
        raise SpanwiseError('data.soft_targets needs model.kind = "span" and span.loss = "local"')
    if data.soft_targets and in_memory:
        raise SpanwiseError("data.soft_targets needs the files of its trees in data.train")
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
        # A soft target is for all the words of its tree.
        dropped_share = 0 if data.soft_targets and number == 0 else data.drop_full_stops
        for tree, tags in tqdm(examples, "reading", unit=" trees", leave=False, disable=None):
            trees.append(without_full_stop(tree) if rng.random() < dropped_share else tree)
            corpus_numbers.append(number)
            if tags is not None:
                function_tags.append(tags)
    if not trees:
        raise SpanwiseError(f"{', '.join(data.train) or 'data.train'}: no trees to train on")
    corpus = np.array(corpus_numbers)
    weights = np.array(data.weights or [1.0] * len(corpora))[corpus]
    targets = (
        _read_soft_targets(config, trees, corpus_numbers.count(0)) if data.soft_targets else []
    )
    return TrainingTrees(trees, weights, corpus, function_tags, targets)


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
    if kind_of(config).reads_plain_text:
        return [_without_function_tags(read_text_or_trees([path], config)) for path in data.train]
    return [_examples(read_raw([path], data.reading), config) for path in data.train]


def _examples(raw_trees: Iterable[LocatedTree], config: Config) -> Iterator[_Example]:
    kind, cleaning = kind_of(config), config.cleaning
    if not kind.learns_function_tags:
        trees = cleaned(raw_trees, cleaning)
        yield from _without_function_tags(as_chunks(trees) if kind.is_chunker else trees)
        return
    for located, function_tags in cleaned_and_cut(raw_trees, cleaning):
        yield located.tree, function_tags


def _without_function_tags(trees: Iterable[LocatedTree]) -> Iterator[_Example]:
    return ((located.tree, None) for located in trees)


def _read_soft_targets(config: Config, trees: Sequence[Tree], count: int) -> list[SoftTarget]:
    """Average the teachers' targets for the first corpus, which has the first `count` trees."""
    data = config.data
    files = [Path(file) for file in find_files(data.train[:1])]
    spans = [soft_targets.span_count(len(trees[index].leaves())) for index in range(count)]
    by_teacher = []
    for folder in data.soft_targets:
        paths = (soft_targets.file_for(file, Path(folder).expanduser()) for file in files)
        by_teacher.append([target for path in paths for target in soft_targets.read(path)])
        if spans != list(map(len, by_teacher[-1])):
            message = f"{folder}: these soft targets are of other trees than {data.train[0]}"
            raise SpanwiseError(message)
    return list(map(soft_targets.averaged, zip(*by_teacher, strict=True)))
