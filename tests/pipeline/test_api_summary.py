"""The summary's words."""

import numpy as np
import pytest
from api_samples import changed, fit_of, seasonal_fit, seasonal_table, table, usual_fit

from xfpca.pipeline import summary


def words(fit):
    return " ".join(fit.fpca.summary().split())


def test_the_heading_and_table_say_what_was_fitted():
    fit = usual_fit()
    lines = fit.fpca.summary().splitlines()
    assert lines[0] == "counts against altitude, 0 to 35 km, on a linear scale"
    assert lines[1] == f"80 profiles, {table().sizes['row']} points; method likelihood"
    assert "mode variance 95% interval share time scale 95% interval nugget 95% interval [Hz^2] [day]" in words(fit)
    assert f"{fit.explained_variance_ratio.values[0]:.1%}" in lines[5]
    assert repr(fit.fpca) == repr(fit.fpca.summary()) == "\n".join(lines)


@pytest.mark.parametrize(
    ("ends", "value", "error", "expected"),
    [
        (summary._variance_ends, 266.0, 260.0, (39.2, 1807)),
        (summary._variance_ends, 17.1, 25.0, None),
        (summary._variance_ends, 0.0, 0.0, None),
        (summary._timescale_ends, 12.0, 12 * np.expm1(2 * 0.4) / 2, 12 * np.exp([-0.8, 0.8])),
        (summary._timescale_ends, 61.2, 4500.0, None),
        (summary._timescale_ends, 61.2, np.nan, None),
        (summary._nugget_ends, 0.05, 0.1, (0, 0.246)),
        (summary._nugget_ends, 0.95, 0.1, (0.754, 1)),
        (summary._nugget_ends, 0.4, 2.0, None),
    ],
)
def test_intervals_hold_only_possible_values(ends, value, error, expected):
    assert ends(value, error) == (None if expected is None else pytest.approx(expected, rel=2e-3))


def test_long_units_go_below_their_titles():
    fit = usual_fit().copy(deep=True)
    fit["explained_variance"].attrs["units"] = "(micromole/kg)^2"
    lines = fit.fpca.summary().splitlines()
    assert max(map(len, lines)) <= 100 and lines[4].split() == ["[(micromole/kg)^2]", "[day]"]


@pytest.mark.parametrize(
    ("timescale", "verdict"),
    [(4, "the data look separable"), ((20, 0.5, 0.5, 0.5), "the data are not separable"), (0, "taken as independent")],
)
def test_separability_is_put_in_words(timescale, verdict):
    assert verdict in words(fit_of(table(150, seed=0, timescale=timescale)))


def test_a_doubtful_test_is_called_doubtful():
    assert "may not be separable (p = 0.03)" in words(usual_fit().assign(separability_pvalue=0.03))


def test_a_season_is_pointed_out_until_it_is_modelled():
    assert "looks like a season that was not modelled" in words(fit_of(seasonal_table()))
    assert "a trend, 2 annual harmonics" in words(seasonal_fit())
    assert "season" not in words(seasonal_fit()) + words(usual_fit())


def test_what_was_dropped_is_counted_by_cause():
    ds = table()
    counts = ds.counts.values.copy()
    counts[:3] = np.nan, np.nan, np.inf
    fit = fit_of(changed(ds, counts=counts), "kernel", where=ds.row < ds.sizes["row"] - 3)
    assert "Dropped: 6 points (excluded by where: 3; missing value: 2; infinite value: 1)." in words(fit)
    assert "Dropped: nothing." in words(usual_fit())


def test_a_fit_that_did_not_converge_says_so():
    assert "did not converge" in words(usual_fit().assign(converged=False))
    assert "did not converge" not in words(usual_fit())
