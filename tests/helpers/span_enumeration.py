"""Every tree of a short sentence, with the score that a span network gives it."""

import itertools
from functools import cache

import numpy as np
import torch

import spanwise
from helpers import with_network
from spanwise import Tree


@torch.no_grad()
def network_scores(parser, words):
    """{(chain, start, end): score} and [{tag: score}], one span at a time."""
    parser = with_network(parser)
    spans, tags, _, fences = parser._model.network([words])
    scores = {}
    for start, end in itertools.combinations(range(len(words) + 1), 2):
        span = torch.tensor([[0], [start], [end]], device=fences.device)
        labels = parser._model.network.labels(fences, *span)[0]
        for chain, score in zip(parser._model._labels.chains, labels.tolist(), strict=True):
            scores[tuple(chain), start, end] = spans[0, start, end].item() + score
    return scores, [
        dict(zip(parser._model._labels.tags, row, strict=True)) for row in tags[0].tolist()
    ]


@cache
def every_tree(model, words):
    """{tree: score}, by listing all the ways to group the words, with no binarization."""
    phrases, tags = network_scores(spanwise.load(model, device="cpu"), list(words))

    def bare(start, end):
        """(children, score) for a span with nothing on it."""
        if end - start == 1:
            return [((Tree(tag, [words[start]]),), score) for tag, score in tags[start].items()]
        cuts = (
            c
            for n in range(1, end - start)
            for c in itertools.combinations(range(start + 1, end), n)
        )
        return [
            (tuple(tree for tree, _ in parts), sum(score for _, score in parts))
            for cut in cuts
            for parts in itertools.product(
                *itertools.starmap(child, itertools.pairwise((start, *cut, end)))
            )
        ]

    def labeled(start, end):
        for (chain, *span), own in phrases.items():
            for children, score in bare(start, end) if span == [start, end] else ():
                for label in reversed(chain):
                    children = (Tree(label, children),)
                yield children, score + own

    def child(start, end):
        found = [*labeled(start, end), *(bare(start, end) if end - start == 1 else ())]
        return [(children[0], score) for children, score in found]

    whole = [*bare(0, len(words)), *labeled(0, len(words))]
    total = np.logaddexp.reduce([score for _, score in whole])
    return {Tree("TOP", children): score - total for children, score in whole}


def meets(tree, sentence):
    def has(span):
        return any(own[3 - len(span) :] == span for own in tree.spans()[1:])

    tagged = all(t in (None, own) for t, own in zip(sentence.tags or (), tree.tags(), strict=False))
    return tagged and all(map(has, sentence.required)) and not any(map(has, sentence.forbidden))
