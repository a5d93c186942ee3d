import gc
import tracemalloc

import pytest

import spanwise
from helpers import SAMPLE, tree
from spanwise import Tree
from spanwise.trees.compact import CompactTrees


def compacted(trees):
    compact = CompactTrees()
    for each in trees:
        compact.append(each)
    return compact


def test_it_reads_as_the_list_of_its_trees():
    deep = tree("(A " * 5000 + "word" + ")" * 5000)
    trees = [*spanwise.read_trees(SAMPLE), deep, Tree("TOP"), Tree("S", ["S", Tree("S", ["a"])])]
    compact = compacted(trees)
    assert list(compact) == trees
    assert (compact[-1], compact[3:9:2]) == (trees[-1], trees[3:9:2])
    with pytest.raises(IndexError):
        compact[len(trees)]


@pytest.mark.slow
def test_it_takes_a_small_share_of_the_memory():
    def size(collect):
        """Return the bytes that dropping the trees frees, which leaves out the reader's caches."""
        gc.collect()
        tracemalloc.start()
        try:
            held = collect(spanwise.read_trees(*[SAMPLE / "train.mrg"] * 20))
            assert len(held) == 960
            gc.collect()
            with_trees, _ = tracemalloc.get_traced_memory()
            del held
            gc.collect()
            without_trees, _ = tracemalloc.get_traced_memory()
        finally:
            tracemalloc.stop()
        return with_trees - without_trees

    assert 0 < size(compacted) < size(list) / 5
