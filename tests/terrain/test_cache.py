import re
from dataclasses import replace

import numpy as np
import pytest

from tests.model.ground import hills, rough
from warnsys.terrain import cache
from warnsys.terrain.grid import Grid

GRID = Grid(24, 31, 0.0, 0.0, 10.0, 10.0)


@pytest.fixture
def builds(tmp_path, monkeypatch):
    """Grows by one each time that a terrain is really prepared."""
    done, build = [], cache.build_terrain

    def counted(*arguments):
        done.append(arguments)
        return build(*arguments)

    monkeypatch.setenv("WARNSYS_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "LEAST_PIXELS", 0)
    monkeypatch.setattr(cache, "build_terrain", counted)
    return done


def arrays(terrain):
    return vars(terrain) | {"gullies": vars(terrain.gullies), "routing": list(terrain.routing)}


def test_a_second_start_reads_what_the_first_prepared(builds):
    first, second = (cache.cached_terrain(rough(0), GRID, 5000) for _ in range(2))
    np.testing.assert_equal(arrays(second), arrays(first))
    assert len(builds) == 1


def test_any_other_input_is_prepared_anew(builds):
    moved = rough(0)
    moved[0, 0] += 0.01
    cache.cached_terrain(rough(0), GRID, 5000)
    cache.cached_terrain(moved, GRID, 5000)
    cache.cached_terrain(rough(0), replace(GRID, cell_y_m=5.0), 5000)
    cache.cached_terrain(rough(0), GRID, 6000)
    assert len(builds) == 4


@pytest.mark.parametrize("seed", range(20))
def test_a_damaged_file_changes_no_result(builds, tmp_path, seed):
    first = cache.cached_terrain(rough(0), GRID, 5000)
    (file,) = tmp_path.glob("terrain/*")
    content = bytearray(file.read_bytes())
    place = np.random.default_rng(seed).integers(len(content))
    content[place] ^= 0x10
    file.write_bytes(content if seed % 4 else content[:place])
    np.testing.assert_equal(arrays(cache.cached_terrain(rough(0), GRID, 5000)), arrays(first))


@pytest.mark.parametrize("shape", [b"(6200,)", b"(7200, "])
def test_damage_to_the_header_of_a_long_array_changes_no_result(builds, tmp_path, shape):
    grid, heights_m = replace(GRID, rows=90, columns=80), hills(0, 90, 80)
    first = cache.cached_terrain(heights_m, grid, 5000)
    (file,) = tmp_path.glob("terrain/*")
    file.write_bytes(file.read_bytes().replace(b"(7200,)", shape, 1))
    np.testing.assert_equal(arrays(cache.cached_terrain(heights_m, grid, 5000)), arrays(first))
    assert len(builds) == 2


def test_the_cache_is_bounded_and_need_not_be_writable(builds, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "MOST_BYTES", 1)
    for seed in (0, 1, 1):
        cache.cached_terrain(rough(seed), GRID, 5000)
    (file,) = tmp_path.glob("terrain/*")
    assert len(builds) == 2
    monkeypatch.setenv("WARNSYS_CACHE_DIR", str(file))
    assert cache.cached_terrain(rough(1), GRID, 5000).n_cells > 600


@pytest.mark.parametrize("method", [8, 12, 14])
def test_a_file_that_claims_to_be_compressed_is_prepared_anew(builds, tmp_path, method):
    grid, heights_m = replace(GRID, rows=90, columns=80), hills(0, 90, 80)
    first = cache.cached_terrain(heights_m, grid, 5000)
    (file,) = tmp_path.glob("terrain/*")
    whole = file.read_bytes()
    for entry in re.finditer(b"PK\x01\x02", whole):
        content = bytearray(whole)
        content[entry.start() + 10] = method
        file.write_bytes(content)
        np.testing.assert_equal(arrays(cache.cached_terrain(heights_m, grid, 5000)), arrays(first))
