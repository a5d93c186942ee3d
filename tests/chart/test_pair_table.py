import numba
import numpy as np

from spanwise.chart.backends.cpu.pair_table import holds_pair, pair_at, pair_table_of


@numba.njit
def look_up_every_place(table, found):
    for place in range(np.uint64(len(found))):
        if holds_pair(table, place):
            found[place] = pair_at(table, place) + 1


def test_the_table_finds_what_a_plain_grid_holds():
    size = 1000
    # The first and last bits of a block, a full block, the last place, and some at random.
    chosen = {0, 63, 64, *range(128, 192), size - 1}
    rng = np.random.default_rng(0)
    places = rng.permutation(list(chosen | set(rng.integers(400, size, 40).tolist())))
    grid = np.zeros(size, np.int64)
    grid[np.sort(places)] = np.arange(len(places)) + 1

    found = np.zeros(size, np.int64)
    look_up_every_place(pair_table_of(places, size), found)

    assert found.tolist() == grid.tolist()
