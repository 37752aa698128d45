"""Terms of the mean that only the times of a crowd of single readings resolve."""

import numpy as np
import pytest
import xarray as xr

import xfpca

CASTS, READINGS = 30, 400


def cruise_among_drifters(signal, days=730):
    """All casts are from the first day. The drifters go on, at 2 m."""
    random, count = np.random.default_rng(0), CASTS + READINGS
    depth = np.sort(random.uniform(0, 100, (count, 8)), axis=1)
    depth[CASTS:, 0], depth[CASTS:, 1:] = 2.0, np.nan
    day = np.r_[np.zeros(CASTS), random.uniform(0, days, READINGS)]
    y = signal(day)[:, None] - depth / 20 + random.normal(0, 0.3, (count, 1)) + random.normal(0, 0.05, depth.shape)
    time = np.datetime64("2020-01-01", "s") + (86400 * day).astype("timedelta64[s]")
    return xr.Dataset(
        {"y": (("profile", "point"), y)}, {"depth": (("profile", "point"), depth), "time": ("profile", time)}
    )


@pytest.mark.parametrize(
    ("keywords", "signal", "term"),
    [
        ({"trend": True}, lambda day: day / 365.25, "trend"),
        ({"harmonics": 1}, lambda day: np.sin(2 * np.pi * day / 365.25), "harmonic"),
        ({"cycles": ["30D"]}, lambda day: np.sin(2 * np.pi * day / 30), "cycle"),
    ],
)
def test_the_readings_are_learnt_from(keywords, signal, term):
    fit = cruise_among_drifters(signal).fpca.fit("y", grid=[2.0, 50.0], correlation="none", **keywords)
    size = fit["trend"] if term == "trend" else np.hypot(fit[f"{term}_cos"], fit[f"{term}_sin"])
    np.testing.assert_allclose(size.sel(depth=2.0), 1, atol=0.1)


def test_terms_that_no_times_resolve_are_refused():
    with pytest.raises(xfpca.DataError, match=f"times of the {CASTS + READINGS} profiles.*Leave trend= out"):
        cruise_among_drifters(np.zeros_like, days=0).fpca.fit("y", trend=True)
