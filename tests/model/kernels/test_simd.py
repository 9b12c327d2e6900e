"""Vectors against numpy."""

import numba
import numpy as np
import pytest

from warnsys.model.kernels.simd import functions as f
from warnsys.model.kernels.simd import memory
from warnsys.model.kernels.simd.memory import load, load_column, prefetch, store
from warnsys.model.kernels.simd.values import LANES

jit = numba.njit(error_model="numpy")


@pytest.mark.parametrize("masks_are_free", [False, True])
def test_a_run_of_any_length_touches_only_its_own_cells(monkeypatch, masks_are_free):
    monkeypatch.setattr(memory, "masks_are_free", lambda context: masks_are_free)

    @jit
    def add_where(values, column, flags, start, stop):
        seen = 0.0
        for cell in range(start, stop, LANES):
            at = cell, stop
            own = load(values, at)
            seen += f.total(own)
            added = own + f.doubles(load_column(column, at))
            store(values, at, f.where(load(flags, at), added, own))
            store(flags, at, own > 50)
            prefetch(values, at, 10**9)
        return seen

    random, size = np.random.default_rng(0), 3 * LANES + 5
    for column in (np.full(LANES, 7, "f4"), np.arange(size, dtype="f4")):
        for start, stop in [(3, stop) for stop in range(3, size + 1)]:
            values, flags = np.arange(size, dtype=float), random.random(size) < 0.5
            own, wanted, wanted_flags = slice(start, stop), values.copy(), flags.copy()
            wanted[own] += flags[own] * (column[own] if column.size == size else 7)
            wanted_flags[own] = values[own] > 50

            assert add_where(values, column, flags, start, stop) == sum(range(start, stop))
            np.testing.assert_array_equal(values, wanted)
            np.testing.assert_array_equal(flags, wanted_flags)


@jit
def apply_all(first, second, out):
    at = 0, LANES
    a, b = load(first, at), load(second, at)
    results = a + b, a - b, a * b, a / b, 1 - a, f.absolute(a), f.nearest(a), f.square_root(a)
    chosen = f.least(a, b), f.most(a, b), f.where((a <= b) & (a >= 0), a, 2)
    for row, result in enumerate(results + chosen):
        store(out[row], at, result)


@pytest.mark.parametrize("seed", range(20))
def test_each_lane_is_what_numpy_gives_even_for_nan_and_infinity(seed):
    random = np.random.default_rng(seed)
    pool = np.append(random.normal(0, 5, 12), [0, 0.5, 1.5, np.nan, np.inf, -np.inf])
    a, b = random.choice(pool, (2, LANES)).astype("f4")
    with np.errstate(all="ignore"):
        wanted = [a + b, a - b, a * b, a / b, 1 - a, abs(a), np.rint(a), np.sqrt(a)]
    wanted += [np.where(b < a, b, a), np.where(b > a, b, a), np.where((a <= b) & (a >= 0), a, 2)]
    out = np.empty((len(wanted), LANES), "f4")

    apply_all(a, b, out)

    np.testing.assert_array_equal(out, wanted)


@jit
def fold_all(values, bits):
    own = load(values, (0, LANES))
    chosen = f.count(f.unpack(bits) & (own < 1))
    return f.lowest(own), f.highest(own), f.total(own), chosen, f.highest(f.unsigned_bits(own))


@pytest.mark.parametrize("seed", range(20))
def test_folds_take_in_every_lane(seed):
    random = np.random.default_rng(seed)
    values, flags = random.normal(1, 1, LANES).astype("f4"), random.random(LANES) < 0.5

    found = fold_all(values, np.packbits(flags, bitorder="little").view("<u4")[0])

    total, chosen = pytest.approx(values.sum(), rel=1e-6), np.sum(flags & (values < 1))
    assert found == (values.min(), values.max(), total, chosen, values.view("u4").max())
