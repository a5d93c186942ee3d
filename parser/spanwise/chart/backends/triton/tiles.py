"""Grouping a grammar's pairs of children into tiles, so that they share their loads.

Many pairs have a child in common. A kernel loads a tile's left and right children once, and adds
them in every combination (Canny, Hall and Klein 2013).
"""

from typing import NamedTuple

import numpy as np

from spanwise.chart.layout import Layout
from spanwise.support.arrays import Array

TILE_SIDE = 4  # A thread holds the square of this many totals. Larger tiles are mostly empty.
_UNUSED = -1


class PairTiles(NamedTuple):
    """Every pair of a layout, each in one tile. An unused place holds -1."""

    left: Array  # [tile, side] symbols
    right: Array  # [tile, side] symbols
    pair: Array  # [tile, left, right]
    splits: Array  # [tile, (takes only the first split, takes only the last)]

    @property
    def loads(self) -> Array:
        """[tile] how many children a tile loads at each split."""
        return (self.left != _UNUSED).sum(axis=1) + (self.right != _UNUSED).sum(axis=1)


def tile_pairs(layout: Layout) -> PairTiles:
    """Tile each of the layout's three kinds of pair."""
    pairs = np.arange(len(layout.pair_left))
    kinds = np.split(pairs, np.cumsum([layout.wide_pairs, layout.left_word_pairs]))
    chosen = []
    for of_kind, splits in zip(kinds, [(0, 0), (1, 0), (0, 1)], strict=True):
        left, right = layout.pair_left[of_kind], layout.pair_right[of_kind]
        by_right = _tiles(layout, of_kind, splits, *_place(left, right))
        tile, right_place, left_place = _place(right, left)
        by_left = _tiles(layout, of_kind, splits, tile, left_place, right_place)
        # Which side has the few common children depends on how the grammar was binarized.
        chosen.append(min(by_right, by_left, key=lambda tiles: tiles.loads.sum()))
    return PairTiles(*(np.concatenate(tables) for tables in zip(*chosen, strict=True)))


def _place(varied: Array, common: Array) -> tuple[Array, Array, Array]:
    """Give each pair a tile, and the places in it of its `varied` and its `common` child.

    The common children are cut into blocks, from the most used down. The other children that each
    block meets then fill its tiles, next to those that meet the same members of the block.
    """
    _, member, uses = np.unique(common, return_inverse=True, return_counts=True)
    block, common_place = np.divmod(np.argsort(np.argsort(-uses, kind="stable"))[member], TILE_SIDE)
    # A line is a varied child within one block.
    radix = int(varied.max(initial=0)) + 1
    lines, line = np.unique(block * radix + varied, return_inverse=True)
    line_block = lines // radix
    members_met = np.bincount(line, 2**common_place)
    order = np.lexsort((members_met, line_block))
    place_in_block = np.argsort(order) - np.searchsorted(line_block, line_block)
    tile_in_block, varied_place = np.divmod(place_in_block, TILE_SIDE)
    _, tile = np.unique(line_block * radix + tile_in_block, return_inverse=True)
    return tile[line], varied_place[line], common_place


def _tiles(
    layout: Layout,
    pairs: Array,
    splits: tuple[int, int],
    tile: Array,
    left_place: Array,
    right_place: Array,
) -> PairTiles:
    count = int(tile.max(initial=-1)) + 1
    tiles = PairTiles(
        left=np.full((count, TILE_SIDE), _UNUSED),
        right=np.full((count, TILE_SIDE), _UNUSED),
        pair=np.full((count, TILE_SIDE, TILE_SIDE), _UNUSED),
        splits=np.tile(splits, (count, 1)),
    )
    tiles.left[tile, left_place] = layout.pair_left[pairs]
    tiles.right[tile, right_place] = layout.pair_right[pairs]
    tiles.pair[tile, left_place, right_place] = pairs
    return tiles
