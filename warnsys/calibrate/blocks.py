"""Square blocks of ground. Neighbours are alike, so they are drawn and held out together."""

import math

import numpy as np
from scipy import ndimage

from warnsys.arrays import Bools, Ints
from warnsys.terrain.grid import Grid

BLOCKS_WANTED = 50
BUFFER_M = 30.0


def block_side_m(scored: Bools, grid: Grid) -> float:
    return math.sqrt(scored.sum() * grid.cell_area_m2 / BLOCKS_WANTED)


def lay_blocks(scored: Bools, grid: Grid) -> Ints:
    """A raster of block numbers from 0, with −1 where `scored` is false."""
    side_m = block_side_m(scored, grid)
    rows, columns = np.nonzero(scored)
    down = ((rows - rows.min()) * grid.cell_y_m // side_m).astype(np.int64)
    across = ((columns - columns.min()) * grid.cell_x_m // side_m).astype(np.int64)
    blocks = np.full(grid.shape, -1, np.int64)
    blocks[scored] = np.unique(down * (across.max() + 1) + across, return_inverse=True)[1]
    return blocks


def deal_folds(block: Ints, slid: Bools, folds: int, seed: int) -> Ints:
    """Each cell's fold. Blocks are dealt in rounds, richest first, so all folds get landslides."""
    random = np.random.default_rng(seed)
    numbers, of_cell = np.unique(block, return_inverse=True)
    slides = np.bincount(of_cell, slid)
    order = np.lexsort((random.random(numbers.size), -slides))
    rounds = [random.permutation(folds) for _ in range(math.ceil(numbers.size / folds))]
    fold_of_block = np.empty(numbers.size, np.int64)
    fold_of_block[order] = np.concatenate(rounds)[: numbers.size]
    return fold_of_block[of_cell]


def with_buffer(held_out: Bools, grid: Grid) -> Bools:
    """A raster widened so that a scar across a block's edge is not both learnt and tested."""
    size = [
        2 * math.ceil(BUFFER_M / cell_m - 1e-6) + 1 for cell_m in (grid.cell_y_m, grid.cell_x_m)
    ]
    return np.asarray(ndimage.maximum_filter(held_out, size))
