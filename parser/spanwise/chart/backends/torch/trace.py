"""The best trees of a batch, recovered top-down on the device with no backpointers."""

import torch
from torch import Tensor

from spanwise.chart.backends.torch.tables import DeviceLayout, DeviceScores


def trace(g: DeviceLayout, scores: DeviceScores, chart: Tensor) -> Tensor:
    """[(chain, start, end), batch, node] in preorder; meaningless where there is no parse."""
    _, length, batch = scores.tag.shape
    sentence = torch.arange(batch, device=g.device)
    # Sentences that have finished write their children to one spare node at the end.
    spare = 2 * length - 1
    nodes = torch.zeros(3, batch, spare + 1, dtype=torch.long, device=g.device)
    nodes[0, :, 0], nodes[2, :, 0] = g.layout.root, scores.lengths
    position = torch.arange(spare, device=g.device)
    node = torch.full_like(sentence, -1)
    for step in range(length - 1 if g.most_rules else 0):
        waiting = (nodes[2, :, :spare] - nodes[1, :, :spare] > 1) & (position > node[:, None])
        active = waiting.any(1)
        node = torch.where(active, waiting.to(torch.uint8).argmax(1), spare)
        top, start, end = nodes[:, sentence, node]
        chain = _best_chains(g, scores, chart, top, scores.rows[start, end], sentence)
        pair, split = _best_rules(
            g, scores, chart, g.chain_bottom[chain], start, end, length - step
        )
        left = torch.where(active, node + 1, spare)
        right = torch.where(active, node + 2 * (split - start), spare)
        nodes[:, sentence, left] = torch.stack([g.pair_left[pair], start, split])
        nodes[:, sentence, right] = torch.stack([g.pair_right[pair], split, end])
    top, start, end = nodes[:, :, :spare]
    chain = _best_chains(g, scores, chart, top, scores.rows[start, end], sentence[:, None])
    return torch.stack([chain, start, end])


def _runs(starts: Tensor, symbol: Tensor, most: int) -> Tensor:
    """[*symbol.shape, most] each symbol's entries, padded with its last so that it never wins."""
    entries = starts[symbol][..., None] + torch.arange(most, device=symbol.device)
    return torch.minimum(entries, starts[symbol + 1][..., None] - 1).clamp_(min=0)


def _best_chains(
    g: DeviceLayout, scores: DeviceScores, chart: Tensor, top: Tensor, row: Tensor, sentence: Tensor
) -> Tensor:
    chains = _runs(g.chain_start, top, g.most_chains)
    bottoms = chart[g.base[g.chain_bottom[chains]], row[..., None], sentence[..., None]]
    return chains.gather(-1, (bottoms + scores.chain[chains]).argmax(-1, keepdim=True))[..., 0]


def _best_rules(
    g: DeviceLayout,
    scores: DeviceScores,
    chart: Tensor,
    parent: Tensor,
    start: Tensor,
    end: Tensor,
    widest: int,
) -> tuple[Tensor, Tensor]:
    """[batch] the child pair and the split of one span in each sentence."""
    sentence = torch.arange(chart.shape[2], device=g.device)
    rules = _runs(g.rule_start, parent, g.most_rules)  # [batch, rule]
    pairs = g.rule_pair[rules]
    middle = start + torch.arange(1, widest, device=g.device)[:, None]
    middle = torch.minimum(middle, end - 1).clamp_(min=0)  # [split, batch]
    cells = chart[: g.layout.symbols].permute(1, 2, 0)  # [row, batch, symbol]

    def child(symbols: Tensor, rows: Tensor) -> Tensor:
        return cells[rows, sentence].gather(2, symbols[pairs].expand(len(rows), -1, -1))

    children = child(g.pair_left, scores.rows[start, middle])  # [split, batch, rule]
    children += child(g.pair_right, scores.rows[middle, end])
    rule = (children.amax(0) + scores.rule[rules]).argmax(1)
    return pairs[sentence, rule], middle[children[:, sentence, rule].argmax(0), sentence]
