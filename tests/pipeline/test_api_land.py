"""Places without a position, as on the land of a model's grid, stay empty."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from space_samples import fitted, fleet, usual_fit

TIMES = ["2020-11-01", "2021-02-01"]
NORTH, EAST = (xr.DataArray(x, dims=("j", "i")) for x in np.meshgrid([-2.0, 0.0, 2.0], [58.0, 61.0]))
NO_NORTH, NO_EAST = (NORTH == 0) & (EAST == 58), (NORTH == 2) & (EAST == 61)
LAND = NO_NORTH | NO_EAST
COAST = {"latitude": NORTH.where(~NO_NORTH), "longitude": EAST.where(~NO_EAST), "time": TIMES}
ANSWERS = {
    "profiles": lambda fit, **where: fit.fpca.reconstruct(**where).drop_vars("noise_variance"),
    "gradients": lambda fit, **where: fit.fpca.reconstruct(derivative=1, **where),
    "integrals": lambda fit, **where: fit.fpca.integrate((10, 90), **where),
}


@pytest.mark.parametrize("part", [None, "climatology", "anomaly"])
@pytest.mark.parametrize("answer", ANSWERS.values(), ids=ANSWERS)
def test_the_land_is_empty_and_the_sea_is_unchanged(answer, part):
    coast = answer(usual_fit(), part=part, **COAST)
    open_sea = answer(usual_fit(), part=part, latitude=NORTH, longitude=EAST, time=TIMES)
    for name, values in coast.items():
        assert values.chunks is not None
        assert_allclose(values, open_sea[name].where(~LAND))


def test_draws_and_intervals_are_empty_on_land():
    fit = fitted(fleet(), values="log")
    for result in (fit.fpca.sample(3, **COAST), *fit.fpca.reconstruct(**COAST).values()):
        assert (result.isnull() == LAND).all()


def test_a_masked_position_is_missing_whatever_lies_under_the_mask():
    north = np.ma.masked_array([0.0, 1.0, 1e20], [False, True, True])
    result = usual_fit().fpca.reconstruct(latitude=north, longitude=60, time=TIMES[0], level=50)
    assert_array_equal(result.estimate.isnull(), north.mask)


def test_a_tile_may_be_all_land():
    where = {"latitude": [np.nan], "longitude": [60.0], "time": TIMES}
    assert usual_fit().fpca.reconstruct(**where).estimate.isnull().all()
    assert usual_fit().fpca.sample(2, **where).isnull().all()


@pytest.mark.parametrize("part", [None, "climatology", "anomaly"])
def test_measured_profiles_without_a_position_are_still_answered(part):
    ds = fleet(1, 4, seed=5)
    ds.latitude.values[:2] = np.nan
    assert usual_fit().fpca.reconstruct(ds, part=part).estimate.notnull().all()
