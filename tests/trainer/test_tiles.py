from dataclasses import replace

import numpy as np
import pytest

from pqpf_core import Terrain
from pqpf_core.times import DAY
from tests.support.sites import PAST
from trainer.data.case import Case
from trainer.data.patches import Batch, Patches
from trainer.data.tiles import case_random, choose_tiles
from trainer.simulator.weather import Weather, simulated_grid

SIZE, SHAPE = 32, (480, 480)


def case_of(precipitation, observed=None):
    observed = np.zeros_like(precipitation) if observed is None else observed
    return Case(PAST, 6, precipitation, np.full_like(precipitation, 50), observed)


def showers(mean):
    """A spike in every tile of the western half."""
    rain = np.zeros(SHAPE, np.float32)
    rain[::4, :240:4] = mean * 32
    return rain


def tile(values, corner):
    return values[corner[0] : corner[0] + SIZE, corner[1] : corner[1] + SIZE]


@pytest.mark.parametrize(("mean", "count"), [(0.05, 10), (0.12, 25), (0.2, 35)])
def test_wetter_days_give_more_wet_tiles_and_all_give_some_dry_ones(mean, count):
    dry_counts = set()
    for seed in range(30):
        corners = choose_tiles(case_of(showers(mean)), SIZE, np.random.default_rng(seed))
        assert sum(tile(showers(mean), corner).max() >= 0.5 for corner in corners) == count
        assert len(set(corners)) == len(corners)
        assert len({(row % SIZE, column % SIZE) for row, column in corners}) == 1
        dry_counts.add(len(corners) - count)
    assert dry_counts == {5, 6, 7, 8}


def test_wet_tiles_are_drawn_by_their_mean_to_the_power_one_and_a_half():
    rain = np.zeros((1600, 1600), np.float32)
    rain[:800:8, ::8], rain[800::8, ::8] = 1, 4
    corners = [
        corner for seed in range(60) for corner in choose_tiles(case_of(rain), SIZE, np.random.default_rng(seed))
    ]
    assert np.mean([row >= 800 for row, _ in corners]) == pytest.approx(8 / 9, abs=0.04)


def test_tiles_that_are_more_than_half_bad_are_left_out():
    observed = np.zeros(SHAPE, np.float32)
    observed[:, :120] = np.nan
    case = case_of(showers(0.2), observed)
    shares = [
        np.isnan(tile(observed, c)).mean()
        for seed in range(20)
        for c in choose_tiles(case, SIZE, np.random.default_rng(seed))
    ]
    assert 0 < max(shares) <= 0.5


def test_tiles_depend_on_the_date_and_nothing_else():
    today = case_of(showers(0.2))
    first, again, tomorrow = (
        choose_tiles(c, SIZE, case_random(c, 0)) for c in (today, today, replace(today, init_time=PAST + DAY))
    )
    assert first == again != tomorrow


def test_flipped_patch_equals_the_patch_of_a_mirrored_world():
    grid = simulated_grid(48, 48)
    height = Weather(grid).terrain.height_m + 20 * np.arange(48)[:, None]
    stack = np.stack([height] * 40)
    reliefs = np.stack([Terrain.from_height(height, grid).relief] * 40)
    batch = Batch(stack.copy(), stack.copy(), stack.copy(), reliefs, None, np.empty((40, 0, 48, 48)))
    batch.flip_at_random(np.random.default_rng(0))
    assert len({patch.tobytes() for patch in batch.observed_mm}) == 4
    for mirrored, humidity, observed, relief in zip(*list(vars(batch).values())[:4], strict=True):
        assert (mirrored == humidity).all()
        assert (mirrored == observed).all()
        np.testing.assert_allclose(relief, Terrain.from_height(mirrored, grid).relief, rtol=0.01, atol=1e-5)


def test_patches_come_back_with_their_own_terrain_and_without_targets_where_input_is_missing():
    terrain = Weather(simulated_grid(100, 100)).terrain
    rain = terrain.relief[0] + 5000
    rain[::5, ::5] = np.nan
    with Patches(terrain, SIZE) as patches:
        batch = patches.draw([case_of(rain)], 0).read(range(len(patches))[::-1])
    assert len(batch.relief) >= 4
    has_target = ~np.isnan(batch.observed_mm)
    assert np.abs(batch.precipitation_mm - 5000 - batch.relief[:, 0])[has_target].max() < 0.01
    assert has_target.mean() == pytest.approx(24 / 25, abs=0.01)
    assert not np.isnan(batch.precipitation_mm).any()
