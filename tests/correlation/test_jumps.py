"""A step is found and dated, and slow swings are not taken for one."""

import numpy as np
import pytest
from scipy.signal import lfilter

from xfpca.correlation.jumps import jump_time

DAYS = np.arange(7305.0)
MONTHS = np.arange(240) * 30.4375


def noise(time, seed=0):
    return np.random.default_rng(seed).normal(size=(len(time), 3))


def jump(time, scores, *terms, series=None):
    z = np.column_stack([np.ones(len(time)), time, *terms])
    return jump_time(time, np.zeros(len(time), int) if series is None else series, z, scores)


@pytest.mark.parametrize("mode", [0, 2])
def test_a_step_is_dated_in_any_mode_and_any_order(mode):
    time = np.random.default_rng(1).permutation(DAYS) + 15_000
    scores = noise(time)
    scores[:, mode] -= time >= 17_600
    time[:5] = np.nan
    assert jump(time, scores) == pytest.approx(17_600, abs=25)


def test_a_monthly_step_is_found_among_outliers():
    scores = noise(MONTHS) + 2 * (MONTHS[:, None] >= 2000)
    scores[::37] += 200
    assert jump(MONTHS, scores) == pytest.approx(2000, abs=100)


def test_a_known_step_is_silent_and_does_not_hide_another():
    known = DAYS >= 2611
    scores = noise(DAYS) + 8 * known[:, None]
    assert jump(DAYS, scores, known) is None
    assert jump(DAYS, scores + (DAYS[:, None] >= 5000), known) == pytest.approx(5000, abs=25)


def test_slow_swings_are_silent():
    alarms = 0
    for seed in range(8):
        wander = lfilter([0.28], [1, -0.96], noise(MONTHS, seed), axis=0)
        cycles = np.cos(2 * np.pi * MONTHS[:, None] / [365.25, 1400, 6000] + seed)
        for slow in (wander, 2 * cycles):
            alarms += jump(MONTHS, slow + 0.4 * noise(MONTHS, 100 + seed)) is not None
    assert alarms == 0


def test_a_series_that_starts_with_an_offset_is_no_step_but_its_own_step_is():
    time, series = np.r_[DAYS[::5], DAYS[3000::5]], np.repeat([7, 3], [1461, 861])
    scores = noise(time) + 5 * (series == 3)[:, None]
    assert jump(time, scores, series=series) is None
    scores[:, 0] += 1.5 * ((series == 3) & (time >= 5000))
    assert jump(time, scores, series=series) == pytest.approx(5000, abs=60)


def test_a_step_that_many_short_series_share():
    rng, series = np.random.default_rng(0), np.repeat(np.arange(300), 40)
    time = (rng.integers(0, 7000, 300)[:, None] + 10.0 * np.arange(40)).ravel()
    scores = noise(time) + 2 * rng.normal(size=(300, 3))[series]
    assert jump(time, scores, series=series) is None
    assert jump(time, scores + (time[:, None] >= 4000), series=series) == pytest.approx(4000, abs=30)


def test_records_that_cannot_tell_are_silent():
    stepped = noise(MONTHS) + 5 * (MONTHS[:, None] > 3000)
    assert jump(MONTHS[::20], stepped[::20]) is None
    assert jump(MONTHS * 0, stepped) is None
    assert jump(MONTHS * np.nan, stepped) is None
    assert jump(MONTHS, stepped * 0 + 1) is None
    assert jump(MONTHS, stepped[:, :0]) is None
    assert jump(MONTHS, stepped, series=np.arange(240)) is None
