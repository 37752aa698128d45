"""Requests are read as they were meant, and a refusal names its true cause."""

import numpy as np
import pytest
import xarray as xr

import xfpca
from xfpca.pipeline.arguments import lag_request, periods

STOPS = {"stop": ["a", "b", "c"]}
TRACK = {
    "latitude": xr.DataArray([-20.0, -19, -17], STOPS),
    "longitude": xr.DataArray([70.0, 70, 70], STOPS),
    "time": xr.DataArray(np.array(["2020-01-02", "2020-01-04", "2020-01-09"], "M8[s]"), STOPS),
}


@pytest.fixture(scope="module")
def fit():
    return xfpca.simulate(60, n_series=10, length_scale=300, truth=False).fpca.fit("counts", space=True, domain=(0, 35))


@pytest.mark.parametrize("name", TRACK)
def test_labelled_places_are_paired_by_label(fit, name):
    wanted = fit.fpca.reconstruct(**TRACK, level=10).estimate
    shuffled = fit.fpca.reconstruct(**TRACK | {name: TRACK[name][[2, 0, 1]]}, level=10).estimate
    np.testing.assert_allclose(shuffled.sortby("stop"), wanted)


def test_places_with_other_labels_are_refused(fit):
    with pytest.raises(xfpca.ArgumentError, match="longitude= and time= have different labels along 'stop'"):
        fit.fpca.reconstruct(**TRACK | {"longitude": TRACK["longitude"].assign_coords(stop=["a", "b", "d"])})


@pytest.mark.parametrize("units", ["degrees_west", "km"])
def test_requested_positions_in_other_units_are_warned_of(fit, units):
    wanted = fit.fpca.reconstruct(**TRACK | {"longitude": TRACK["longitude"].assign_attrs(units="degree_E")})
    with pytest.warns(xfpca.XfpcaWarning, match="taken as degrees_east"):
        section = fit.fpca.reconstruct(**TRACK | {"longitude": TRACK["longitude"].assign_attrs(units=units)})
    xr.testing.assert_allclose(section, wanted)


def test_a_section_has_the_distance_along_its_track(fit):
    section = fit.fpca.reconstruct(**TRACK)
    np.testing.assert_allclose(section.track_distance, np.array([0, 1, 3]) * 111.195, rtol=1e-5)
    gappy = fit.fpca.integrate((5, 9), **TRACK | {"latitude": TRACK["latitude"].where([True, False, True])})
    np.testing.assert_allclose(gappy.track_distance, section.track_distance * [1, np.nan, 1])
    assert "track_distance" not in fit.fpca.reconstruct(latitude=[1, 2], longitude=[3, 4], time="2020-01-02").coords


@pytest.mark.parametrize(
    ("given", "days"), [(["1"], [1]), ([1, "12h"], [1, 0.5]), ("90min", [1 / 16]), (["864ms"], [1e-5])]
)
def test_numbers_as_text_are_numbers(given, days):
    assert periods(given) == pytest.approx(days)
    assert lag_request(given) == pytest.approx(sorted(days))


@pytest.mark.parametrize("step", ["1MS", "MS", "3ME", "1M", "1YS", "1 month", "2QS"])
def test_months_and_years_are_no_durations(step):
    for read in (periods, lag_request):
        with pytest.raises(xfpca.ArgumentError, match="no fixed length"):
            read([step])


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda fit: fit.fpca.sample(100_000), "100,000 draws of 60 profiles on 101 levels .* room for 88,592 draws"),
        (lambda fit: fit.fpca.sample(5, part="anomaly"), "takes no part="),
        (lambda fit: fit.fpca.integrate((10, 10)), "has no thickness"),
        (lambda fit: fit.fpca.reconstruct(levels=[5]), "no keyword levels= here. Did you mean level="),
        (lambda fit: fit.fpca.integrate((5, 9), derivative=1), "no keyword derivative="),
        (lambda fit: fit.fpca.reconstruct(good_flags=[1]), "how to read data, and none were given"),
    ],
)
def test_a_refusal_names_its_cause(fit, call, cause):
    with pytest.raises(xfpca.XfpcaError, match=cause):
        call(fit)
