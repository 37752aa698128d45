"""Fine structure and ``reconstruct(ds)``, on simulated profiles."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xfpca
from xfpca.blocks import cutting
from xfpca.results import profiles

FINE, NOISE, LENGTH = 20.0, 3.0, 0.4
LEVELS = np.linspace(0, 35, 71)
INNER = slice(2, 33)


def flights(n=80, seed=0, **changed):
    usual = {"points": (250, 350), "fine": FINE, "noise": NOISE, "fine_length": LENGTH, "burst": 0.0}
    return xfpca.simulate(n, seed=seed, **usual | changed)


@cache
def fitted(**changed):
    return flights(**changed).fpca.fit("counts", domain=(0, 35))


@cache
def independent():
    return flights(40).fpca.fit("counts", domain=(0, 35), correlation="none")


def owners(ds):
    return np.repeat(np.arange(ds.sizes["profile"]), ds.row_size.values)


def only(ds, keep):
    row_size = ds.row_size.copy(data=np.bincount(owners(ds)[keep], minlength=ds.sizes["profile"]))
    return ds.isel(obs=keep).assign(row_size=row_size)


def completed(ds, level=LEVELS):
    return fitted().fpca.reconstruct(ds, level=level)


def test_a_rough_record_has_fine_structure():
    assert fitted().fine_length > 0
    assert fitted().sizes["mode"] == 4
    assert "Fine structure:" in fitted().fpca.summary()


@pytest.mark.parametrize("changed", [{"fine": 0.0}, {"fine": 0.0, "noise": 30.0}, {"points": (4, 12)}], ids=str)
def test_a_smooth_or_sparse_record_has_none(changed):
    fit = fitted(**changed)
    assert fit.fine_length == 0
    assert not fit.fine_variance.any()
    assert "0.0% in fine structure" in fit.fpca.summary()


@pytest.mark.parametrize("length", [LENGTH, 0.15])
@pytest.mark.parametrize("part", ["fine", "noise", "length"])
def test_the_parameters_are_recovered(part, length):
    fit = (fitted() if length == LENGTH else fitted(fine_length=length)).sel(altitude=INNER)
    found, true = {
        "fine": (np.sqrt(fit.fine_variance.mean()), FINE),
        "noise": (np.sqrt((fit.noise_variance - fit.fine_variance).mean()), NOISE),
        "length": (fit.fine_length, length),
    }[part]
    assert float(found) == pytest.approx(true, rel=0.2)


def test_a_long_length_is_capped():
    assert 0 < fitted(fine_length=5.0).fine_length <= 35 / 33 + 1e-9


@pytest.mark.parametrize(("share", "most"), [(0.8, 1.0), (0.1, 0.95)])
def test_new_profiles_beat_interpolation_and_their_bands_cover(share, most):
    ds = flights(25, seed=1)
    keep = np.random.default_rng(0).random(ds.sizes["obs"]) < share
    owner, level, true = owners(ds), ds.altitude.values, ds.true_counts.values
    out = np.flatnonzero(~keep & (level > INNER.start) & (level < INNER.stop))[:1500]
    found, own = completed(only(ds, keep), level[out]), (owner[out], np.arange(len(out)))
    misses = found.estimate.values[own] - true[out]
    line = np.interp(100 * owner[out] + level[out], (100 * owner + level)[keep], ds.counts.values[keep])
    assert np.sqrt(np.mean(misses**2) / np.mean((line - true[out]) ** 2)) < most
    assert 0.92 < np.mean(np.abs(misses) < 1.96 * found.standard_error.values[own]) < 0.98


def test_without_the_data_fine_structure_is_part_of_the_error():
    alone, given = fitted().fpca.reconstruct(level=LEVELS), completed(flights())
    assert alone.standard_error.min() > 0.8 * FINE > 1.5 * given.standard_error.median()
    assert_allclose(alone.noise_variance, given.noise_variance)


@pytest.mark.parametrize("chunks", [-1, 97, 1500])
def test_lazy_equals_loaded(chunks):
    ds = flights(12, seed=2)
    lazy = completed(ds.chunk(obs=chunks))
    assert lazy.estimate.chunks and lazy.standard_error.chunks
    xr.testing.assert_allclose(lazy.compute(), completed(ds), rtol=1e-8)


@pytest.mark.parametrize("lazy", [False, True])
def test_where_blocks_and_runs_are_cut_does_not_matter(lazy, monkeypatch):
    ds = flights(12, seed=2)
    whole = completed(ds)
    monkeypatch.setattr(cutting, "BLOCK_PROFILES", 5)
    monkeypatch.setattr(profiles, "CHUNK_NUMBERS", 3 * len(LEVELS))
    monkeypatch.setattr(profiles, "PIECE_NUMBERS", 8 * len(LEVELS))
    xr.testing.assert_allclose(completed(ds.chunk(obs=700) if lazy else ds).compute(), whole, rtol=1e-8)


@pytest.mark.parametrize("order", ["falling", "shuffled"])
def test_the_order_of_the_points_does_not_matter(order):
    ds = flights(12, seed=2)
    key = -ds.altitude.values if order == "falling" else np.random.default_rng(0).random(ds.sizes["obs"])
    xr.testing.assert_allclose(completed(ds.isel(obs=np.lexsort((key, owners(ds))))), completed(ds), rtol=1e-8)


def test_a_lazy_shuffled_record_gives_the_same_fit():
    ds = flights()
    order = np.lexsort((np.random.default_rng(0).random(ds.sizes["obs"]), owners(ds)))
    fit = ds.isel(obs=order).chunk(obs=5000).fpca.fit("counts", domain=(0, 35))
    for name in ("mean_profile", "explained_variance", "fine_variance", "fine_length", "model_texture_widening"):
        assert_allclose(fit[name], fitted()[name], rtol=1e-5, err_msg=name)


def test_empty_profiles_and_those_of_one_point():
    ds = flights(5, seed=3)
    owner = owners(ds)
    keep = np.isin(owner, [1, 3]) | (np.arange(len(owner)) == np.flatnonzero(owner == 2)[100])
    found = completed(only(ds, keep))
    assert np.isfinite(found.estimate).all()
    error = found.standard_error.median("altitude").values
    assert error[[0, 2, 4]].min() > FINE > error[[1, 3]].max()


def test_a_profile_does_not_leak_into_the_next():
    fit, ds = independent(), flights(3, seed=4)
    alone = fit.fpca.reconstruct(only(ds, owners(ds) == 1))
    xr.testing.assert_allclose(alone.isel(profile=1), fit.fpca.reconstruct(ds).isel(profile=1), rtol=1e-8)


def test_levels_outside_the_domain_have_no_values():
    assert completed(flights(2), [-1, 10, 36]).estimate.isnull().values.tolist() == [[True, False, True]] * 2


@pytest.mark.parametrize(("points", "kept"), [(1, 0.0), (2, 1.0), (4, 1.0)])
def test_a_thin_layer_survives_and_a_lone_spike_does_not(points, kept):
    ds, height = flights(3, seed=5), 20 * FINE
    layer = np.flatnonzero(owners(ds) == 1)[150 : 150 + points]
    levels, raised = ds.altitude.values[layer], ds.copy(deep=True)
    raised.counts[layer] += height
    change = (completed(raised, levels) - completed(ds, levels)).estimate.isel(profile=1)
    assert_allclose(change / height, kept, atol=0.1)


def test_a_selection_of_modes_gives_those_alone():
    first = fitted().sel(mode=[1])
    xr.testing.assert_allclose(first.fpca.reconstruct(flights()).estimate, first.fpca.reconstruct().estimate)


def test_whether_a_last_point_is_a_spike_does_not_depend_on_the_next_profile():
    fit, ds = independent(), flights(2, seed=4)
    last, point = ds.row_size.values[0] - 1, np.arange(ds.sizes["obs"])
    for height in FINE * np.arange(12, 22):
        raised = ds.copy(deep=True)
        raised.counts[last] += height
        before_many, before_one = (
            fit.fpca.reconstruct(data, level=ds.altitude.values[last]).estimate[0]
            for data in (raised, only(raised, (point <= last) | (point == last + 150)))
        )
        assert_allclose(before_many, before_one, rtol=1e-8)
