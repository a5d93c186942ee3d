"""The sizes of the vector instructions, for code that prepares their arrays without Numba."""

LANES = 8  # `exp_log.py` takes so many exponentials or logarithms at once.
TILE_ROWS = 6  # With two vectors for each row, a tile of sums takes 12 of AVX2's 16 registers.
PANEL_COLUMNS = 16  # The weights of so many outputs, for one lane of inputs, fill a cache line.
