"""Bad data and senseless arguments get xfpca's own error, with the cause and the cure."""

import numpy as np
import pytest
import xarray as xr
from api_samples import changed, days, every_method, fit_of, stations_fit, table, usual_fit, with_times

from xfpca import ArgumentError, DataError, FileError, LayoutError, LimitError, XfpcaError

LACKING = {
    "only 1 of its profiles.*Add profiles": lambda ds: ds.isel(row=(ds.flight < 1).values),
    "only 2 of its profiles.*Add profiles": lambda ds: ds.isel(row=(ds.flight < 2).values),
    "two points or more.*profile=": lambda ds: ds.isel(row=np.diff(ds.flight, prepend=-1) > 0),
    "constant.*another variable": lambda ds: changed(ds, counts=0 * ds.counts + 0.1),
    "no usable point.*missing value.*another variable": lambda ds: changed(ds, counts=np.nan * ds.counts),
    "same level.*level=": lambda ds: changed(ds, altitude=0 * ds.altitude + 3),
    "stays at one level.*level=": lambda ds: changed(ds, altitude=0.3 * ds.flight),
    "beyond floating point.*units": lambda ds: changed(ds, counts=1e-200 * ds.counts),
}


@every_method
@pytest.mark.parametrize("message", LACKING)
def test_data_that_cannot_be_fitted(method, message):
    with pytest.raises(DataError, match=message):
        fit_of(LACKING[message](table()), method)


@pytest.mark.parametrize("call", ["presmooth", "covariance", "cross_validate", "correlation"])
def test_the_other_calls_refuse_such_data_too(call):
    ds = table()
    with pytest.raises(DataError, match="constant"):
        getattr(changed(ds, counts=0 * ds.counts).fpca, call)("counts")


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"method": "pace"}, ArgumentError, "unknown.*'kernel'"),
        ({"correlation": True}, ArgumentError, "unknown.*'separable'"),
        ({"noise": 0.1}, ArgumentError, "unknown.*'varying'"),
        ({"scale": "ln"}, ArgumentError, "unknown.*'log'"),
        ({"nmodes": 2}, ArgumentError, "Did you mean n_modes="),
        ({"zzz": 2}, ArgumentError, "The keywords are method"),
        *(({"n_modes": value}, ArgumentError, "whole number, 1 or more") for value in (0, -1, 0.95, True, "3")),
        ({"n_modes": 10**9}, LimitError, "limit of 50"),
        *(({"bandwidth": value}, ArgumentError, "one number above zero") for value in (0, -1, [1, 2])),
        *(({"bandwidth": value}, ArgumentError, "finite number") for value in (np.nan, np.inf, "auto")),
        *(({"bandwidth": value}, ArgumentError, "must lie between.*Leave it out") for value in (1e-9, 3000)),
        ({"band": 4}, ArgumentError, 'belongs to "merged"'),
        ({"band": -1, "method": "merged"}, ArgumentError, "above zero"),
        ({"trend": "linear"}, ArgumentError, "True or False"),
        *(({"harmonics": value}, ArgumentError, "whole number") for value in (-1, 1.5, True)),
        ({"harmonics": 100}, LimitError, "limit of 12"),
        ({"harmonics": 12}, DataError, "cover too little.*ask for fewer"),
        *(({"domain": d}, ArgumentError, "two different") for d in (3, (1, 1), (0, None), (0, np.inf), slice(0, 9))),
        ({"domain": (0, 35), "scale": "log"}, ArgumentError, "cannot take the level 0.*Raise"),
        ({"domain": (100, 200)}, DataError, "outside the domain.*loosen domain="),
        *(({"grid": value}, ArgumentError, "whole number, 2 or more") for value in (1, 0.5, "fine")),
        *(({"grid": value}, ArgumentError, "flat list") for value in ([], [1, np.nan], [[1, 2]], [[1], 2])),
        ({"grid": [1, 1]}, ArgumentError, "twice"),
        ({"grid": [1000, 2000]}, ArgumentError, "No level.*data's units"),
        *(({"grid": value}, LimitError, "limit of 5,001") for value in (10**7, range(10**12))),
        *(({"lags": value}, ArgumentError, "above zero") for value in ([0], [-1, 1])),
        ({"lags": "soon"}, ArgumentError, "durations such as"),
        ({"lags": [[1], 2]}, ArgumentError, "flat list"),
        ({"lags": 5, "correlation": "none"}, ArgumentError, "Leave one out"),
        ({"level": "height"}, XfpcaError, "height"),
    ],
)
def test_senseless_arguments_of_fit(keywords, error, message):
    with pytest.raises(error, match=message):
        table().fpca.fit("counts", **keywords)


@pytest.mark.parametrize(
    ("call", "keywords", "message"),
    [
        ("presmooth", {"bandwidth": -1}, "above zero"),
        ("presmooth", {"bandwith": 1}, "Did you mean bandwidth="),
        ("covariance", {"estimator": "kernel"}, "'pairs'"),
        ("cross_validate", {"loss": "mse"}, "'prediction'"),
        ("cross_validate", {"target": "mean"}, "'modes'"),
        ("cross_validate", {"exact": "yes"}, "True or False"),
        ("cross_validate", {"bandwidths": []}, "flat list"),
        ("cross_validate", {"n_modes": []}, "empty"),
        ("cross_validate", {"n_modes": [1, 0]}, "whole number"),
        ("cross_validate", {"n_modes": [[1], 2]}, "flat list"),
        ("correlation", {"correlation": "none"}, "leaves time out"),
        ("profiles", {"method": "kernel"}, "no keyword method="),
    ],
)
def test_senseless_arguments_of_the_other_calls(call, keywords, message):
    with pytest.raises(ArgumentError, match=message):
        getattr(table().fpca, call)("counts", **keywords)


@pytest.mark.parametrize("keywords", [{"trend": True}, {"harmonics": 1}, {"correlation": "separable"}, {"lags": 3}])
def test_what_needs_times_says_so(keywords):
    with pytest.raises(DataError, match=f"{next(iter(keywords))}=.* needs .*time="):
        fit_of(table(40).drop_vars("time"), "kernel", **keywords)


def test_harmonics_need_to_know_a_year():
    ds = table()
    with pytest.raises(DataError, match=r"how long a year is.*units"):
        fit_of(with_times(ds, days(ds)), harmonics=1)


def test_a_level_named_like_a_result():
    with pytest.raises(LayoutError, match="Rename the level"):
        fit_of(table().rename(altitude="mode"))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"level": slice(1, 2)}, "flat list"),
        ({"level": [1, np.nan]}, "finite"),
        ({"time": 5}, "give dates"),
        ({"time": "soon"}, "year first"),
        ({"time": []}, "flat list"),
        ({"time": ["2020-02-01", None]}, "none of them missing"),
        ({"time": [["2020-02-01"]]}, "flat list"),
        ({"time": [["2020-02-01"], "2020-02-02"]}, "flat list"),
        ({"time": slice("2020-02", "2020-03")}, "xr.date_range"),
        ({"series": "north"}, "all one series"),
    ],
)
def test_senseless_arguments_of_reconstruct(keywords, message):
    with pytest.raises(ArgumentError, match=message):
        usual_fit().fpca.reconstruct(**keywords)


@pytest.mark.parametrize("series", [None, "east", ["north", "south"]])
def test_an_unclear_series_gets_the_choices(series):
    with pytest.raises(ArgumentError, match="'north', 'south'"):
        stations_fit().fpca.reconstruct(time="2020-01-10", series=series)


def test_a_reconstruction_too_large_to_load_is_refused_before_it_is_made():
    many = usual_fit().isel(profile=np.zeros(3000, int))
    with pytest.raises(LimitError, match=r"GiB.*fit\.chunk"):
        many.fpca.reconstruct(level=np.linspace(0, 35, 100_000))


def test_senseless_arguments_of_transform():
    fit = usual_fit()
    with pytest.raises(ArgumentError, match="Dataset or a DataArray"):
        fit.fpca.transform(table().to_dataframe())
    with pytest.raises(ArgumentError, match="the fit's own"):
        fit.fpca.transform(table(), scale="log")


@pytest.mark.parametrize("call", ["reconstruct", "summary", "correlation_matrix"])
def test_data_are_not_a_fit(call):
    with pytest.raises(DataError, match=r"not a fit.*ds\.fpca\.fit"):
        getattr(table().fpca, call)()


def test_a_fit_is_not_data():
    fit = usual_fit()
    for call in (fit.fpca.fit, lambda: fit.fpca.transform(fit)):
        with pytest.raises(DataError, match="is a fit, not measured profiles"):
            call()


@pytest.mark.parametrize(
    ("damage", "error", "message"),
    [
        (lambda fit: fit.drop_vars("model_mean"), DataError, "lacks the variable 'model_mean'"),
        (lambda fit: fit.isel(altitude=0, drop=True), DataError, "lacks the variable 'altitude'"),
        (lambda fit: fit.drop_attrs().assign_attrs(xfpca_format=1), DataError, "lacks the attribute 'level'"),
        (lambda fit: fit.where(fit.n_points > 5), DataError, r"where\(\).*isel"),
        (lambda fit: xr.concat([fit, fit], "run", data_vars="all"), DataError, r"concat\(\).*isel"),
        (lambda fit: fit.isel(mode=0, drop=True), ArgumentError, "without drop=True"),
        (lambda fit: fit.sel(mode=[1, 1]), ArgumentError, "distinct"),
        (lambda fit: fit.assign_attrs(xfpca_format=4), FileError, "Upgrade"),
        (lambda fit: fit.assign_attrs(xfpca_format="one"), FileError, "Fit again"),
    ],
)
def test_a_damaged_fit(damage, error, message):
    fit = damage(usual_fit())
    for call in (fit.fpca.reconstruct, fit.fpca.summary):
        with pytest.raises(error, match=message) as caught:
            call()
    assert repr(fit.fpca) == str(caught.value)
