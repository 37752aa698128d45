"""``update``, against dense algebra and against fits that already hold the profiles."""

import json
import warnings
from functools import cache
from pathlib import Path

import dense_formulas as dense
import numpy as np
import pytest
import xarray as xr
from space_samples import fleet, usual_fit

import xfpca
from xfpca.correlation.solver import Solver
from xfpca.model.evidence import unpack

SAVED = Path(__file__).parents[1] / "saved"
OLD, NEW = slice(60), slice(60, None)


@cache
def record():
    """Daily casts at two stations, on 8 levels each, with a few missing values."""
    random, n = np.random.default_rng(0), 80
    scores = random.normal(size=(n, 2))
    for k in range(2, n):
        scores[k] = 0.8 * scores[k - 2] + 0.6 * scores[k]
    depth = np.sort(random.uniform(0, 100, (n, 8)))
    t = 20 - depth / 10 + 2 * scores[:, :1] + scores[:, 1:] * np.cos(depth / 30) + random.normal(0, 0.2, depth.shape)
    s = 35 + scores[:, :1] * depth / 100 + random.normal(0, 0.05, depth.shape)
    t[::7, 3], dims = np.nan, ("profile", "point")
    coords = {"depth": (dims, depth, {"units": "m"}), "profile": np.arange(n), "station": ("profile", ["a", "b"] * 40)}
    coords["time"] = "profile", np.datetime64("2020-01-01", "ns") + (np.arange(n) // 2).astype("m8[D]")
    return xr.Dataset({"t": (dims, t, {"units": "degC"}), "s": (dims, s)}, coords)


def part(rows):
    return record().isel(profile=rows).copy(deep=True)


@cache
def fitted(variable="t", correlation="separable"):
    return part(OLD).fpca.fit(variable, domain=(0, 100), grid=5, correlation=correlation)


def tally(fit):
    return fit.attrs["profiles_added"], fit.attrs["profiles_replaced"]


def round_trips(fit, folder):
    fit.to_netcdf(folder / "fit.nc")
    fit.to_zarr(folder / "fit.zarr", consolidated=False)
    return xr.load_dataset(folder / "fit.nc"), xr.open_zarr(folder / "fit.zarr", consolidated=False)


def test_in_time_it_is_the_dense_posterior_of_all_profiles():
    before = fitted().copy(deep=True)
    new = fitted().fpca.update(part(NEW))
    h, J = unpack(new.model_evidence.values)
    rho = dense.rho(new.model_time.values, new.series.values, new.model_timescale.values, new.model_nugget.values)
    precision = np.linalg.inv(dense.joint(rho)) + np.einsum("ij,ikl->ikjl", np.eye(80), J).reshape(h.size, h.size)
    np.testing.assert_allclose(unpack(new.model_posterior.values)[0].ravel(), np.linalg.solve(precision, h.ravel()))
    assert (tally(new), new.profile.values.tolist()) == ((20, 0), list(range(80)))
    xr.testing.assert_identical(fitted(), before)
    assert not any(np.shares_memory(new[name].values, fitted()[name].values) for name in fitted().data_vars)


def test_without_correlation_the_scores_are_those_of_transform():
    fit = fitted(correlation="none")
    new, expected = fit.fpca.update(part(NEW)), fit.fpca.transform(record())
    for name in ("scores", "scores_error", "n_points", "outlier_pvalue"):
        np.testing.assert_allclose(new[name], expected[name], 1e-6)


@pytest.mark.parametrize("variable", ["t", ("t", "s")])
def test_overlapping_and_repeated_profiles_are_counted_once(variable):
    once = fitted(variable).fpca.update(part(slice(50, None)))
    twice = once.fpca.update(part(slice(50, None)))
    xr.testing.assert_allclose(once, twice)
    assert (tally(once), tally(twice)) == ((20, 10), (0, 30))
    for fit in (once, twice):
        assert fit.attrs["points_used"] == sum(int(record()[name].count()) for name in variable)
        assert list(json.loads(fit.attrs["dropped"]).values()) == [int(record().t.isnull().sum())]
        assert "80 profiles" in fit.fpca.summary()


@pytest.mark.parametrize("ids", [None, np.arange(3), [10, 21, 32]])
def test_a_revision_replaces_its_old_self(ids):
    revised = part([10, 21, 32]).drop_vars("profile")
    revised.t[:] += 0.1
    revised.t[0, 0] = np.nan
    if ids is not None:
        revised = revised.assign_coords(profile=ids, time=revised.time + np.timedelta64(int(ids[0] > 0), "h"))
    new = fitted().fpca.update(revised)
    assert (tally(new), new.profile.values.tolist()) == ((0, 3), list(range(60)))
    assert np.flatnonzero((new.model_evidence != fitted().model_evidence).any("model_packed")).tolist() == [10, 21, 32]
    assert json.loads(new.attrs["dropped"])["gone from a revised profile"] == 1


def test_row_numbers_replace_nothing():
    fit = fitted()
    for start in (60, 62, 64):
        fit = fit.fpca.update(day := part(slice(start, start + 2)).assign_coords(profile=[0, 1]))
        assert tally(fit) == (2, 0)
    assert fit.profile_id.values.tolist() == [*range(60), 0, 1, 0, 1, 0, 1]
    assert tally(fit.fpca.update(day.assign(t=day.t + 0.1))) == (0, 2)


def test_real_ids_outweigh_times():
    fit = fitted().assign_coords(profile=[f"cast {k}" for k in range(60)])
    moved = part([4]).assign_coords(profile=["cast 2"])
    assert tally(fit.fpca.update(moved)) == (0, 1)
    assert tally(fit.fpca.update(moved.assign_coords(profile=["second cast"]))) == (1, 0)


def test_a_descent_is_not_the_ascent_of_its_cycle():
    ds = record().drop_vars("profile").assign_coords(CYCLE_NUMBER=("profile", np.arange(80) // 2))
    fit = ds.isel(profile=OLD).fpca.fit("t", domain=(0, 100), method="kernel", bandwidth=30.0, correlation="none")
    one = ds.isel(profile=[9])
    for hours, expected in ((2, (0, 1)), (20, (1, 0))):
        assert tally(fit.fpca.update(one.assign_coords(time=one.time + np.timedelta64(hours, "h")))) == expected


def test_an_index_beside_the_ids_is_kept():
    fit = fitted().assign_coords(cast=("profile", np.arange(60)), profile=np.arange(60) + 500)
    new = fit.assign_attrs(read_with='{"profile": "cast"}').fpca.update(part(NEW).rename(profile="cast"))
    assert new.cast.values.tolist() == list(range(80))
    assert new.profile_id.values[OLD].tolist() == list(range(500, 560))


def test_labels_are_joined_and_saved(tmp_path):
    fit = fitted().assign_coords(ship=("profile", ["Meteor"] * 60)).assign(mine=fitted().scores * 2)
    ds = part(NEW).assign_coords(station=("profile", [7, 8] * 10), leg=("profile", np.arange(20)))
    for new in round_trips(fit.fpca.update(ds), tmp_path):
        assert new.series.values[58:62].tolist() == ["a", "b", "7", "8"]
        assert new.ship.values[59:61].tolist() == ["Meteor", ""]
        np.testing.assert_equal(new.leg.values[59:61], [np.nan, 0])
        assert new.mine.notnull().all("mode").values.tolist() == [True] * 60 + [False] * 20
        assert tally(new.fpca.update(ds)) == (0, 20)


def test_a_lazy_fit_stays_lazy(tmp_path, monkeypatch):
    renewed, seen = Solver.renewed, []
    monkeypatch.setattr(Solver, "renewed", lambda *args: seen.append(args[1].loaded) or renewed(*args))
    lazy = fitted().chunk(profile=25).fpca.update(part(slice(50, None)))
    assert seen == [None]
    assert all(lazy[name].chunks for name in ("scores", "model_evidence", "model_posterior"))
    for saved in round_trips(lazy, tmp_path):
        xr.testing.assert_allclose(saved, fitted().fpca.update(part(slice(50, None))))


def test_only_the_rows_that_the_solver_names_change(monkeypatch):
    def some(solver, observed, changed):
        rows = np.arange(58, len(observed.places))
        return solver, rows, solver.posteriors(observed).reordered(rows, (len(rows),), observed.columns.width)

    whole = fitted().fpca.update(part(NEW))
    monkeypatch.setattr(Solver, "renewed", some)
    new = fitted().fpca.update(part(NEW))
    np.testing.assert_array_equal(new.model_posterior, np.r_[fitted().model_posterior[:58], whole.model_posterior[58:]])


def test_a_gross_profile_keeps_its_posterior():
    ds = part(slice(60, 70))
    ds.t[3] += 500
    first = fitted().fpca.update(ds)
    second = first.fpca.update(part(slice(70, None)))
    np.testing.assert_allclose(second.scores[63], fitted().fpca.transform(ds).scores[3])
    assert [fit.attrs["profiles_gross"] for fit in (first, second, second.fpca.update(part([63])))] == [1, 1, 0]


def test_selected_and_flipped_modes_are_followed():
    whole = fitted().fpca.update(part(NEW))
    xr.testing.assert_allclose(fitted().sel(mode=2).fpca.update(part(NEW)), whole.sel(mode=2))
    flipped = fitted().assign(scores=-fitted().scores, components=-fitted().components)
    xr.testing.assert_allclose(flipped.fpca.update(part(NEW)).scores, -whole.scores)


def test_what_cannot_be_joined_is_refused():
    ds, both = part(NEW), fitted(("t", "s"))
    for fit, new, words in (
        (fitted(), ds.assign(t=ds.t.assign_attrs(units="K")), "'t' is in 'K'"),
        (fitted(), ds.assign_coords(depth=ds.depth.assign_attrs(units="Klafter")), "'depth' is in 'Klafter'"),
        (fitted(), ds.assign_coords(depth=ds.depth.assign_attrs(units="dbar")), "does not convert exactly"),
        (fitted(), ds.assign_coords(time=("profile", np.arange(20.0))), "plain numbers"),
        (fitted().assign(scores=fitted().scores * 2), ds, "Undo the edit"),
        (both.sel(variable="t"), ds, "Update the whole fit"),
        (both, part([3]).drop_vars("s"), "lack 's'"),
    ):
        with pytest.raises(xfpca.XfpcaError, match=words):
            fit.fpca.update(new)
    assert tally(fitted().fpca.update(ds.assign(t=ds.t.assign_attrs(units="degree_Celsius")))) == (20, 0)
    assert both.fpca.update(ds.drop_vars("s")).n_points.sel(variable="s")[NEW].sum() == 0


def test_it_warns_when_a_new_fit_is_due():
    """Warnings are errors, so every other test shows that it is otherwise silent."""
    ds = part(NEW)
    later = xr.concat(
        [record().assign_coords(time=record().time + np.timedelta64(k, "D")) for k in (50, 99)], "profile"
    )
    for new, words in (
        (ds.assign(t=ds.t + np.random.default_rng(1).normal(0, 0.7, ds.t.shape)), "clearly worse"),
        (ds.assign_coords(depth=ds.depth.where(ds.depth < 70, ds.depth + 50)), "outside the fit's domain"),
        (later, "learnt from 60"),
        (part([3]).assign(t=lambda x: x.t * np.nan), "no usable point"),
    ):
        with pytest.warns(xfpca.XfpcaWarning, match=words):
            fitted().fpca.update(new)
    part(OLD).fpca.fit("t", domain=(0, 60), method="kernel", bandwidth=20.0, correlation="none").fpca.update(ds)


def test_in_space_it_gives_back_the_fit_of_all():
    whole, ds = usual_fit(), fleet()
    old = whole.isel(profile=slice(100))
    copy = np.hstack([old.model_evidence, old.model_residuals])
    old = old.assign(
        model_row=("profile", np.arange(100)[::-1]), model_sorted=(("model_member", "model_column"), copy[::-1])
    )
    new = old.fpca.update(ds.isel(profile=slice(95, None)))
    assert tally(new) == (20, 5)
    np.testing.assert_allclose(new.scores, whole.scores, atol=0.01 * float(whole.scores.std()))
    np.testing.assert_allclose(new.model_sorted[new.model_row], np.hstack([new.model_evidence, new.model_residuals]))
    some = ds.isel(profile=[5, 50])
    assert tally(whole.fpca.update(some.assign_coords(latitude=some.latitude + 0.02))) == (0, 2)
    with pytest.warns(xfpca.XfpcaWarning, match="beyond the fit's regions"):
        whole.fpca.update(some.assign_coords(longitude=some.longitude + 60))


@pytest.mark.parametrize("name", ["version1/seasonal", "version2/fleet", "version2/joint", "version2/bottles"])
def test_older_formats(name, tmp_path):
    old, ds = xr.load_dataset(SAVED / f"{name}.nc"), xr.load_dataset(SAVED / f"{name}_new.nc")
    with warnings.catch_warnings(action="ignore", category=xfpca.XfpcaWarning):
        (new := old.fpca.update(ds)).to_netcdf(tmp_path / "new.nc")
        again = xr.load_dataset(tmp_path / "new.nc").fpca.update(ds)
    assert new.attrs["xfpca_format"] == (3 if "fleet" in name else old.attrs["xfpca_format"])
    assert tally(again) == (0, sum(tally(new)))
    xr.testing.assert_allclose(again.fpca.reconstruct(), new.fpca.reconstruct())
    assert again.fpca.summary()
