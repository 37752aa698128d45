"""The paper's steps, one at a time."""

import numpy as np
import pytest
import xarray as xr
from api_samples import DOMAIN, assert_close, assert_same_fit, changed, fit_of, table, usual_fit

CALLS = {
    "presmooth": ({"bandwidth": 4.0}, ("profile", "altitude"), "Hz"),
    "covariance": ({"bandwidth": 4.0}, ("altitude", "altitude_2"), "Hz^2"),
    "cross_validate": ({"bandwidths": [4, 8], "n_modes": 2}, ("bandwidth", "n_modes"), "1"),
    "correlation": ({"method": "kernel"}, ("lag",), "1"),
}


@pytest.mark.parametrize("call", CALLS)
def test_results_are_labelled_and_the_same_from_lazy_input(call):
    keywords, dims, units = CALLS[call]
    loaded, lazy = (getattr(ds.fpca, call)("counts", **keywords) for ds in (table(), table().chunk(row=200)))
    assert (loaded.dims, loaded.units, loaded.encoding) == (dims, units, {})
    assert (lazy.chunks is not None) == (call == "presmooth")
    assert_close(lazy, loaded, 1e-5)


def test_the_usable_points_give_the_same_fit():
    assert_same_fit(fit_of(table().fpca.profiles("counts"), "kernel"), usual_fit("kernel"))


def test_the_correlation_is_that_of_the_fit():
    rho = table().fpca.correlation("counts", method="kernel", domain=DOMAIN)
    xr.testing.assert_identical(rho, usual_fit("kernel").correlation)


@pytest.mark.parametrize("estimator", ["pairs", "merged", "naive"])
def test_a_covariance_is_in_the_users_units_and_only_inside_the_domain(estimator):
    ds, keywords = table(), {"estimator": estimator, "bandwidth": 4.0, "grid": [5, 20, 40]}
    once, thrice = (data.fpca.covariance("counts", **keywords) for data in (ds, changed(ds, counts=3 * ds.counts)))
    assert_close(thrice, 9 * once)
    assert np.isfinite(once).values.tolist() == [[True, True, False], [True, True, False], [False] * 3]


def test_losses_are_in_the_users_units():
    ds, keywords = table(), {"bandwidths": [4, 8], "n_modes": [1, 3]}
    kl, prediction = (
        [data.fpca.cross_validate("counts", loss=loss, **keywords) for data in (ds, changed(ds, counts=3 * ds.counts))]
        for loss in ("kl", "prediction")
    )
    assert_close(kl[1] - kl[0], np.log(3) * ds.sizes["row"] / 80)
    assert_close(prediction[1], 9 * prediction[0])
    assert kl[0].n_modes.values.tolist() == [1, 3]


def test_the_covariance_target_has_no_modes():
    assert table().fpca.cross_validate("counts", bandwidths=[4, 8], target="covariance").dims == ("bandwidth",)
