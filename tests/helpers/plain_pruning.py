"""The slow twin of the pruned search, written from the description of `Pruning`."""

from collections import defaultdict

import numpy as np

NEVER = np.float32(-np.inf)


def table():
    return defaultdict(lambda: NEVER)


def spans_of(length):
    return [(i, i + width) for width in range(1, length + 1) for i in range(length - width + 1)]


def chains_of(grammar):
    layout = grammar.layout
    return list(zip(layout.chain_top, layout.chain_bottom, grammar.best_chains.score, strict=True))


def binary_uses(grammar, start, end):
    for (parent, left, right), score in zip(
        grammar.rules.binary, grammar.binary_scores, strict=True
    ):
        for split in range(start + 1, end):
            yield parent, (left, start, split), (right, split, end), score


def inside(grammar, tags, prune=lambda cell, start, end, is_bottom: cell):
    """The best score of each (topmost symbol, start, end)."""
    chart = table()
    for start, end in spans_of(len(tags)):
        built, cell = table(), table()
        if end - start == 1:
            built.update(enumerate(tags[start]))
        for parent, left, right, score in binary_uses(grammar, start, end):
            built[parent] = max(built[parent], chart[left] + chart[right] + score)
        built = defaultdict(lambda: NEVER, prune(built, start, end, True))
        for top, bottom, score in chains_of(grammar):
            cell[top] = max(cell[top], built[bottom] + score)
        chart.update({(top, start, end): s for top, s in prune(cell, start, end, False).items()})
    return chart


def outside(grammar, chart, length):
    """The best outside score of each topmost symbol, and of each bottom, less the best tree's."""
    root, found = (grammar.rules.root, 0, length), table()
    bottoms = table()
    found[root] = -chart[root] if chart[root] > NEVER else NEVER
    for start, end in reversed(spans_of(length)):
        below = table()
        for top, bottom, score in chains_of(grammar):
            below[bottom] = max(below[bottom], found[top, start, end] + score)
        bottoms.update({(bottom, start, end): score for bottom, score in below.items()})
        for parent, left, right, score in binary_uses(grammar, start, end):
            found[left] = max(found[left], below[parent] + score + chart[right])
            found[right] = max(found[right], below[parent] + score + chart[left])
    return found, bottoms


def best_surviving_score(grammar, batch, pruning, index):
    length, classes = batch.lengths[index], pruning.classes[index]
    coarse, before, after = pruning.guide
    coarse_inside = inside(coarse, pruning.tag_scores[index, :length])
    coarse_outside, of_bottoms = outside(coarse, coarse_inside, length)

    def prune(cell, start, end, is_bottom):
        items = [(label, start, end) for label in range(coarse.rules.symbols)]
        margin = max(coarse_inside[item] + coarse_outside[item] for item in items)
        merit = {}
        for symbol, score in cell.items():
            item = items[grammar.rules.labels[symbol]]
            if coarse_inside[item] > NEVER:
                context = score + before[classes[start], symbol] + after[classes[end + 1], symbol]
                merit[symbol] = context + (of_bottoms if is_bottom else coarse_outside)[item]
        if margin == NEVER or max(merit.values(), default=NEVER) == NEVER:
            return {}
        bar = max(merit.values()) - (
            margin + np.float32(pruning.beam) - is_bottom * np.float32(0.75)
        )
        return {symbol: cell[symbol] for symbol in merit if merit[symbol] > bar}

    return inside(grammar, batch.tag_scores[index, :length], prune)[grammar.rules.root, 0, length]
