"""Several variables in one fit, against a simulated truth and against what must not matter."""

import numpy as np
import pytest
import xarray as xr

import xfpca
from xfpca.errors import ArgumentError, DataError

NAMES, LEVELS = ["temp", "salt"], np.linspace(5, 95, 10)
QUICK = {"domain": (0, 100), "grid": LEVELS}
WHEN = ["2020-01-10T12:00", "2020-01-20"]


def curves(scores, depth):
    first, second, x = scores[:, :1], scores[:, 1:], depth / 100
    return {
        "temp": 20 - 10 * x + 2 * first + second * np.cos(np.pi * x),
        "salt": 35 + x + 0.3 * first * (1 - x / 2) - 0.2 * second,
    }


def casts(n, seed):
    """Two floats with dense temperature and sparse salinity, which share two scores; and the truth on LEVELS."""
    rng = np.random.default_rng(seed)
    scores, depth = rng.normal(size=(n, 2)), np.sort(rng.uniform(0, 100, (n, 12)))
    for i in range(2, n):
        scores[i] = 0.7 * scores[i - 2] + np.sqrt(0.51) * scores[i]
    true, dims, day = curves(scores, depth), ("profile", "point"), np.arange(n) // 2
    temp, salt = true["temp"] + rng.normal(0, 0.1, depth.shape), true["salt"] + rng.normal(0, 0.02, depth.shape)
    salt[rng.random(depth.shape) > 0.4] = np.nan
    salt[::5] = np.nan
    ds = xr.Dataset(
        {"temp": (dims, temp, {"units": "degC"}), "salt": (dims, salt, {"units": "g/kg"})},
        {
            "depth": (dims, depth, {"units": "m", "positive": "down", "axis": "Z"}),
            "time": ("profile", np.datetime64("2020-01-01", "ns") + day.astype("m8[D]")),
            "float": ("profile", np.array(["a", "b"])[np.arange(n) % 2], {"cf_role": "timeseries_id"}),
            "latitude": ("profile", 40 + np.arange(n) % 2 * 3 + day / 40, {"units": "degrees_north"}),
            "longitude": ("profile", -30 + day / 20, {"units": "degrees_east"}),
        },
    )
    return ds, curves(scores, LEVELS)


def rms(values):
    return float(np.sqrt(np.mean(np.square(np.asarray(values)))))


def same(first, second, names=("estimate", "standard_error"), rtol=1e-5, atol=1e-6):
    for name in names:
        assert first[name].dims == second[name].dims
        assert np.isfinite(first[name]).all()
        np.testing.assert_allclose(first[name], second[name], rtol=rtol, atol=atol)


@pytest.fixture(scope="module")
def sample():
    return casts(120, 0)


@pytest.fixture(scope="module")
def ds(sample):
    return sample[0]


@pytest.fixture(scope="module")
def fit(ds):
    return ds.fpca.fit(NAMES, **QUICK)


@pytest.fixture(scope="module")
def plain(ds):
    return ds.fpca.fit("salt", **QUICK)


def test_a_list_of_one_gives_the_curves_of_the_plain_fit(ds, plain):
    listed = ds.fpca.fit(["salt"], **QUICK)
    assert listed.sizes["variable"] == 1
    for data in (None, ds):
        same(listed.fpca.reconstruct(data).sel(variable="salt"), plain.fpca.reconstruct(data), rtol=1e-4)


def test_the_units_of_one_variable_change_nothing_else(ds, fit):
    other = ds.assign(salt=(1000 * ds.salt - 7).assign_attrs(units="mg/kg")).fpca.fit(NAMES, **QUICK)
    same(other, fit, ["scores", "explained_variance_ratio", "timescale"], 1e-3, 1e-3)
    before, after = fit.fpca.reconstruct(), other.fpca.reconstruct()
    same(after.sel(variable="temp"), before.sel(variable="temp"), rtol=1e-3)
    np.testing.assert_allclose((after.estimate[1] + 7) / 1000, before.estimate[1], atol=1e-4)
    np.testing.assert_allclose(after.standard_error[1] / 1000, before.standard_error[1], rtol=1e-3)


def test_the_mean_and_the_modes_add_up_to_the_reconstruction(fit):
    found = fit.fpca.reconstruct().estimate
    by_hand = fit.mean_profile + xr.dot(fit.scores, fit.components, dim="mode")
    np.testing.assert_allclose(by_hand.transpose(*found.dims), found, atol=1e-3)


def test_weights_are_the_variance_of_each_variable(ds, fit):
    heavy = ds.fpca.fit(NAMES, weights={"salt": 9}, **QUICK)
    assert float(fit.explained_variance.sum()) == pytest.approx(2, rel=0.05)
    assert float(heavy.explained_variance.sum()) == pytest.approx(10, rel=0.05)
    held = [(own.components**2).sum("depth") * own.explained_variance for own in (fit, heavy)]
    first = [own.isel(mode=0) / own.sum("mode") for own in held]
    assert first[1].sel(variable="salt") > first[0].sel(variable="salt")
    assert first[1].sel(variable="temp") < first[0].sel(variable="temp")


def test_a_variable_is_filled_in_where_it_is_absent(sample, fit, plain):
    ds, truth = sample
    np.testing.assert_array_equal(fit.n_points.sel(variable="salt"), ds.salt.count("point"))
    together, alone = (own.fpca.reconstruct().estimate - truth["salt"] for own in (fit.sel(variable="salt"), plain))
    assert rms(together[::5]) < 0.25 * rms(alone[::5])


@pytest.mark.parametrize("lose", [lambda ds: ds.drop_vars("salt"), lambda ds: ds.assign(salt=ds.salt * np.nan)])
def test_new_profiles_need_only_one_variable(fit, lose):
    new, truth = casts(60, 1)
    found = fit.fpca.reconstruct(lose(new)).sel(variable="salt")
    error = found.estimate - truth["salt"]
    assert rms(error) < 0.2 * truth["salt"].std(axis=0).mean()
    assert (abs(error) < 1.96 * found.standard_error).mean() > 0.88
    assert not fit.fpca.transform(lose(new)).n_points.sel(variable="salt").any()


def test_new_profiles_may_use_other_names(ds, fit):
    renamed = fit.fpca.transform(ds.rename(temp="T", salt="S"), {"temp": "T", "salt": "S"})
    same(renamed, fit, ["scores"], atol=1e-3)
    same(fit.fpca.transform(ds, "temp"), fit.fpca.transform(ds.drop_vars("salt")), ["scores"])


@pytest.mark.parametrize(
    "where",
    [{}, {"ds": True}, {"series": "b"}, {"time": WHEN, "series": "a"}, {"part": "anomaly"}, {"part": "climatology"}],
    ids=str,
)
def test_a_variable_may_be_chosen_before_or_after(ds, fit, where):
    where = where | ({"ds": ds} if "ds" in where else {})
    whole = fit.fpca.reconstruct(**where)
    for name in NAMES:
        one = fit.sel(variable=name).fpca.reconstruct(**where)
        same(one, whole.sel(variable=name))
        assert one.estimate.units == ds[name].units or one.estimate.units_metadata == "temperature: difference"
    same(fit.sel(variable=NAMES[::-1]).fpca.reconstruct(**where), whole.sel(variable=NAMES[::-1]))


def test_maps_of_a_chosen_variable(sample):
    ds, truth = sample[0].isel(profile=slice(50)), sample[1]["salt"][:50]
    fit = ds.fpca.fit(NAMES, space=True, **QUICK)
    where = {"latitude": [40.0, 42.0], "longitude": [-30.0, -29.5, -29.0], "time": WHEN}
    salt = fit.sel(variable="salt")
    same(salt.fpca.reconstruct(**where), fit.fpca.reconstruct(**where).sel(variable="salt"))
    there = salt.fpca.reconstruct(**{name: xr.DataArray(ds[name].values, dims="cast") for name in where})
    assert rms(there.estimate.transpose("cast", ...) - truth) < rms(truth - truth.mean(axis=0))


def test_a_chosen_variable_keeps_the_shared_scores(ds, fit):
    salt = fit.sel(variable="salt")
    same(salt.fpca.transform(ds), fit, ["scores"], atol=1e-3)
    np.testing.assert_allclose(salt.fpca.correlation_matrix(), fit.fpca.correlation_matrix())
    assert "g/kg" in salt.fpca.summary()
    assert "degC" not in salt.fpca.summary()
    assert "degC" in fit.fpca.summary()


def test_modes_and_profiles_of_a_chosen_variable(fit):
    salt = fit.sel(variable="salt")
    by_hand = salt.scores.sel(mode=1) * salt.components.sel(mode=1) + salt.mean_profile
    for mode in (1, [1]):
        np.testing.assert_allclose(salt.sel(mode=mode).fpca.reconstruct().estimate, by_hand, atol=1e-3)
    for own in (fit, salt):
        same(own.isel(profile=3).fpca.reconstruct(), own.fpca.reconstruct().isel(profile=3))


def test_lazy_input_gives_the_same_lazily(ds, fit):
    chunked = ds.chunk(profile=70)
    lazy = chunked.fpca.fit(NAMES, **QUICK)
    found = lazy.fpca.reconstruct(chunked)
    assert lazy.scores.chunks
    assert found.estimate.chunks
    same(found.compute(), fit.fpca.reconstruct(ds), rtol=1e-3)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize(
    ("write", "engine", "chosen"),
    [("to_netcdf", "netcdf4", NAMES), ("to_netcdf", "netcdf4", "salt"), ("to_zarr", "zarr", NAMES)],
)
def test_a_saved_fit_gives_the_same(ds, fit, tmp_path, write, engine, chosen):
    pytest.importorskip("zarr" if engine == "zarr" else "netCDF4")
    own = fit.sel(variable=chosen)
    getattr(own, write)(tmp_path / "fit")
    back = xr.load_dataset(tmp_path / "fit", engine=engine)
    same(back.fpca.reconstruct(ds), own.fpca.reconstruct(ds))
    assert back.fpca.summary() == own.fpca.summary()


def test_a_broken_sensor_does_not_harm_the_other_variable(sample, fit):
    ds, truth = sample[0].copy(deep=True), sample[1]["temp"]
    ds.salt[[11, 52]] += 20
    with pytest.warns(xfpca.XfpcaWarning, match="'salt' lie far outside"):
        broken = ds.fpca.fit(NAMES, **QUICK)
    clean = fit.fpca.reconstruct().estimate.sel(variable="temp") - truth
    for data in (None, ds):
        error = broken.fpca.reconstruct(data).estimate.sel(variable="temp") - truth
        assert rms(error) < 1.2 * rms(clean)
        assert rms(error[[11, 52]]) < 3 * rms(clean)


def test_each_variable_may_have_its_own_keywords(ds):
    flags = xr.where(ds.point == 3, 4, 1).broadcast_like(ds.temp)
    own = ds.assign(temp_qc=flags, z=(ds.depth.dims, ds.depth.values[:, ::-1], {"units": "m"}))
    own["salt"] = ds.salt.copy(data=ds.salt.values[:, ::-1])
    fit = own.fpca.fit(
        NAMES,
        level={"temp": "depth", "salt": "z"},
        good_flags={"temp": [1]},
        where={"salt": ds["float"] == "a"},
        domain={"temp": (0, 100), "salt": (0, 70)},
        grid=LEVELS,
    )
    assert (fit.n_points.sel(variable="temp") == 11).all()
    kept = ds.salt.where((ds["float"] == "a") & (ds.depth <= 70)).count("point")
    np.testing.assert_array_equal(fit.n_points.sel(variable="salt"), kept)
    mean = fit.mean_profile.sel(variable="salt")
    np.testing.assert_array_equal(mean.isnull(), LEVELS > 70)
    assert mean[6] - mean[0] == pytest.approx(0.6, abs=0.1)


@pytest.mark.parametrize(
    ("variable", "keywords", "reason"),
    [
        ([], {}, "must hold their names"),
        (["temp", 3], {}, "must hold their names"),
        (["temp", "temp"], {}, "twice"),
        (["temp", "oxygen"], {}, "oxygen"),
        ("temp", {"weights": {"temp": 2}}, "leave it out"),
        (NAMES, {"weights": [1, 2]}, "maps each"),
        (NAMES, {"weights": {"temp": 0}}, "weights"),
        (NAMES, {"weights": {"temp": np.nan}}, "weights"),
        (NAMES, {"weights": {"oxygen": 1}}, "not among"),
        (NAMES, {"domain": {"oxygen": (0, 1)}}, "not among"),
    ],
)
def test_bad_arguments_are_refused(ds, variable, keywords, reason):
    with pytest.raises(xfpca.XfpcaError, match=reason):
        ds.fpca.fit(variable, **keywords)


def test_new_data_need_one_of_the_variables(ds, fit):
    with pytest.raises((ArgumentError, DataError), match="temp"):
        fit.fpca.transform(ds.rename(temp="u", salt="v"))


def test_variables_that_share_no_profile_are_named_and_keep_their_own_errors():
    ds = xfpca.simulate(240, truth=False)
    odd = xr.DataArray(np.arange(240) % 2 == 1, dims="profile")
    ds, where = ds.assign(other=ds.counts), {"counts": odd, "other": ~odd}
    with pytest.warns(xfpca.XfpcaWarning, match="No profile has both"):
        fit = ds.fpca.fit(["counts", "other"], where=where)
    alone = ds.fpca.fit("counts", where=odd)
    assert 0.7 < fit.mean_profile_error.sel(variable="counts").mean() / alone.mean_profile_error.mean() < 1.4


@pytest.mark.parametrize("part", ["climatology", "anomaly"])
def test_the_parts_of_lazy_profiles_are_those_of_loaded_ones(part):
    fit = xfpca.simulate(50).fpca.fit("counts", method="kernel", bandwidth=5.0)
    xr.testing.assert_allclose(fit.chunk().fpca.reconstruct(part=part), fit.fpca.reconstruct(part=part))
