"""Recovering the best trees of a batch on the device, top-down and without backpointers."""

import torch
from torch import Tensor

from spanwise.chart.backends.torch.tables import DeviceLayout, DeviceScores


def backtrack(tables: DeviceLayout, scores: DeviceScores, chart: Tensor) -> Tensor:
    """Return [(chain, start, end), batch, node] in preorder. It is meaningless without a parse.

    Each step splits one span in every sentence: the next in preorder that has more than one word.
    """
    _, length, batch = scores.tag.shape
    sentence = torch.arange(batch, device=tables.device)
    # Sentences that have finished write their children to one spare node at the end.
    spare = 2 * length - 1
    nodes = torch.zeros(3, batch, spare + 1, dtype=torch.long, device=tables.device)
    nodes[0, :, 0], nodes[2, :, 0] = tables.layout.root, scores.lengths
    position = torch.arange(spare, device=tables.device)
    node = torch.full_like(sentence, -1)
    for step in range(length - 1 if tables.most_rules else 0):
        waiting = (nodes[2, :, :spare] - nodes[1, :, :spare] > 1) & (position > node[:, None])
        active = waiting.any(1)
        node = torch.where(active, waiting.to(torch.uint8).argmax(1), spare)
        top, start, end = nodes[:, sentence, node]
        chain = _best_chains(tables, scores, chart, top, scores.rows[start, end], sentence)
        pair, split = _best_rules(
            tables, scores, chart, tables.chain_bottom[chain], start, end, length - step
        )
        left = torch.where(active, node + 1, spare)
        right = torch.where(active, node + 2 * (split - start), spare)
        nodes[:, sentence, left] = torch.stack([tables.pair_left[pair], start, split])
        nodes[:, sentence, right] = torch.stack([tables.pair_right[pair], split, end])
    top, start, end = nodes[:, :, :spare]
    chain = _best_chains(tables, scores, chart, top, scores.rows[start, end], sentence[:, None])
    return torch.stack([chain, start, end])


def _padded_runs(starts: Tensor, symbol: Tensor, most: int) -> Tensor:
    """List each symbol's entries on a new axis. The last is repeated, so padding never wins."""
    entries = starts[symbol][..., None] + torch.arange(most, device=symbol.device)
    return torch.minimum(entries, starts[symbol + 1][..., None] - 1).clamp_(min=0)


def _best_chains(
    tables: DeviceLayout,
    scores: DeviceScores,
    chart: Tensor,
    top: Tensor,
    row: Tensor,
    sentence: Tensor,
) -> Tensor:
    chains = _padded_runs(tables.chain_start, top, tables.most_chains)
    bottoms = chart[tables.base[tables.chain_bottom[chains]], row[..., None], sentence[..., None]]
    return chains.gather(-1, (bottoms + scores.chain[chains]).argmax(-1, keepdim=True))[..., 0]


def _best_rules(
    tables: DeviceLayout,
    scores: DeviceScores,
    chart: Tensor,
    parent: Tensor,
    start: Tensor,
    end: Tensor,
    widest: int,
) -> tuple[Tensor, Tensor]:
    """Return [batch], the best pair of children of one span in each sentence, and its split."""
    sentence = torch.arange(chart.shape[2], device=tables.device)
    rules = _padded_runs(tables.rule_start, parent, tables.most_rules)  # [batch, rule]
    pairs = tables.rule_pair[rules]
    middle = start + torch.arange(1, widest, device=tables.device)[:, None]
    middle = torch.minimum(middle, end - 1).clamp_(min=0)  # [split, batch]
    cells = chart[: tables.layout.symbols].permute(1, 2, 0)  # [row, batch, symbol]

    def child(symbols: Tensor, rows: Tensor) -> Tensor:
        return cells[rows, sentence].gather(2, symbols[pairs].expand(len(rows), -1, -1))

    children = child(tables.pair_left, scores.rows[start, middle])  # [split, batch, rule]
    children += child(tables.pair_right, scores.rows[middle, end])
    rule = (children.amax(0) + scores.rule[rules]).argmax(1)
    return pairs[sentence, rule], middle[children[:, sentence, rule].argmax(0), sentence]
