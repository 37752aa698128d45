"""What a fit holds, and how it is labelled."""

import numpy as np
import pytest
import xarray as xr
from api_samples import assert_close, changed, every_method, fit_of, seasonal_fit, table, usual_fit

import xfpca

LEVEL, MODE, LAG = ("altitude",), ("mode",), ("lag",)
PROMISED = {
    "mean_profile": (LEVEL, "Hz"),
    "mean_profile_error": (LEVEL, "Hz"),
    "components": (("mode", "altitude"), "1"),
    "explained_variance": (MODE, "Hz^2"),
    "explained_variance_ratio": (MODE, "1"),
    "explained_variance_error": (MODE, "Hz^2"),
    "covariance": (("altitude", "altitude_2"), "Hz^2"),
    "noise_variance": (LEVEL, "Hz^2"),
    "fine_variance": (LEVEL, "Hz^2"),
    "fine_length": ((), "km"),
    "scores": (("profile", "mode"), "Hz"),
    "scores_error": (("profile", "mode"), "Hz"),
    "n_points": (("profile",), "1"),
    "lag": (LAG, "day"),
    "correlation": (LAG, "1"),
    "correlation_error": (LAG, "1"),
    "correlation_model": (LAG, "1"),
    "timescale": (MODE, "day"),
    "nugget": (MODE, "1"),
    "separability_pvalue": ((), "1"),
    "effective_sample_size": ((), "1"),
    "converged": ((), "1"),
}


@every_method
def test_variables_have_their_dimensions_and_units(method):
    fit = usual_fit(method)
    assert {name: (fit[name].dims, fit[name].units) for name in PROMISED} == PROMISED
    assert len({variable.long_name for variable in fit.values()}) == len(fit)
    assert fit.altitude.units == fit.altitude_2.units == "km"
    assert fit["mode"].values.tolist() == list(range(1, fit.n_modes + 1))
    assert (fit.xfpca_format, fit.method) == (3, method)


@every_method
def test_the_covariance_is_that_of_the_modes(method):
    fit = usual_fit(method)
    modes = fit.components.values
    assert_close(fit.covariance, modes.T * fit.explained_variance.values @ modes)
    assert (fit.explained_variance > 0).all()
    assert (np.diff(fit.explained_variance) <= 0).all()
    assert np.ptp(fit.noise_variance.values) == 0


@pytest.mark.parametrize(
    ("units", "square", "rate"),
    [
        ("K", "K^2", "K year^-1"),
        ("m s-1", "(m s-1)^2", "(m s-1) year^-1"),
        ("1", "1", "year^-1"),
        ("1e-3", "(1e-3)^2", "(1e-3) year^-1"),
        ("", None, None),
    ],
)
def test_units_are_derived_from_the_variables(units, square, rate):
    ds = table(40)
    ds.counts.attrs["units"] = units
    fit = fit_of(ds, "kernel", bandwidth=6.0, trend=True, correlation="none")
    assert (fit.covariance.attrs.get("units"), fit.trend.attrs.get("units")) == (square, rate)


def test_results_do_not_inherit_packing():
    ds = table()
    for name in ("counts", "altitude", "flight"):
        ds[name].encoding = {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -32767}
    fit = fit_of(ds, "kernel")
    for result in (fit, fit.fpca.reconstruct(), fit.fpca.reconstruct(time="2020-02-01"), fit.fpca.transform(ds)):
        assert [name for name, variable in result.variables.items() if variable.encoding] == []


@pytest.mark.parametrize(("scale", "axis"), [("linear", np.positive), ("log", np.log), ("sqrt", np.sqrt)])
@every_method
def test_components_are_orthonormal_on_the_scaled_axis(method, scale, axis):
    ds = table(50)
    ds = changed(ds, altitude=ds.altitude + 10)
    bandwidth = (axis(45) - axis(10)) / 7
    fit = fit_of(ds, method, scale=scale, domain=(10, 45), bandwidth=bandwidth, grid=801, correlation="none")
    modes, place = fit.components.values, axis(fit.altitude.values)
    assert_close(np.diff(place), np.diff(place).mean())
    assert_close(np.trapezoid(modes[:, None] * modes, place), np.eye(len(modes)), 2e-3)


@every_method
def test_mean_and_modes_make_the_reconstruction(method):
    fit = usual_fit(method)
    assert_close((fit.scores @ fit.components + fit.mean_profile), fit.fpca.reconstruct().estimate, 1e-10)


@every_method
def test_trend_and_harmonics_join_the_reconstruction(method):
    fit = seasonal_fit(method)
    year = np.timedelta64(31_556_952, "s")
    phase = 2 * np.pi * fit.harmonic * ((fit.time - np.datetime64("1970-01-01")) / year)
    season = np.cos(phase) @ fit.harmonic_cos + np.sin(phase) @ fit.harmonic_sin
    drift = (fit.time - np.datetime64(fit.trend.origin)) / year * fit.trend
    assert_close(fit.scores @ fit.components + fit.mean_profile + season + drift, fit.fpca.reconstruct().estimate, 1e-9)


@every_method
def test_each_term_is_labelled_as_what_it_is(method):
    fit = seasonal_fit(method).sel(altitude=[7.0, 14.0], method="nearest")
    np.testing.assert_allclose(fit.trend, 30, atol=15)
    np.testing.assert_allclose(fit.harmonic_cos, [[150, 150], [0, 0]], atol=25)
    np.testing.assert_allclose(fit.harmonic_sin, 0, atol=25)


def test_profiles_keep_their_order_and_labels():
    ds = xfpca.simulate(60, truth=False)
    ds = ds.assign_coords(profile=ds.profile.copy(data=100 - ds.profile), lat=("profile", np.linspace(0, 1, 60)))
    fit = fit_of(ds, "kernel")
    for result in (fit, fit.fpca.reconstruct(), fit.fpca.transform(ds)):
        for name in ("profile", "time", "lat"):
            np.testing.assert_array_equal(result[name], ds[name])
    np.testing.assert_array_equal(fit.n_points, ds.row_size)


@every_method
def test_the_users_dataset_is_unchanged(method):
    ds = xfpca.simulate(50)
    before = ds.copy(deep=True)
    fit = fit_of(ds, method, bandwidth=5.0)
    for result in (fit, fit.fpca.transform(ds), ds.fpca.profiles("counts")):
        for variable in result.variables.values():
            variable.attrs["touched"] = True
    fit.time.values[:] = np.datetime64("1999-01-01")
    xr.testing.assert_identical(ds, before)


def test_a_padded_array_gives_the_fit_of_its_points():
    ds = table()
    frame = ds.to_dataframe()
    frame["step"] = frame.groupby("flight").cumcount()
    padded = frame.set_index(["flight", "step"]).to_xarray().drop_vars("step")
    array = padded.counts.assign_coords(
        altitude=padded.altitude.assign_attrs(ds.altitude.attrs), time=padded.time[:, 0]
    )
    assert_close(array.fpca.fit(method="kernel", domain=(0, 35)).scores, usual_fit("kernel").scores)


def test_a_warning_points_at_the_users_line():
    with pytest.warns(xfpca.XfpcaWarning, match="n_modes=50 was asked for, but the fit has") as caught:
        table(40).fpca.fit("counts", method="kernel", n_modes=50, correlation="none")
    assert caught[0].filename == __file__
