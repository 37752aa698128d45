"""Metadata that mislead: Zarr's fill value, inherited valid ranges, flagged times and positions, and raw values."""

import numpy as np
import pytest
import xarray as xr

import xfpca
from xfpca.layouts import Selection, adjusted, read
from xfpca.model.survey import survey
from xfpca.pipeline.data.reading import cautions_of

DIMS = ("N_PROF", "N_LEVELS")
N = 20


def argo():
    rng = np.random.default_rng(0)
    pres = np.sort(rng.uniform(0, 1000, (N, 10)))
    temp = 18 - pres / 70 + rng.normal(size=(N, 1)) + rng.normal(0, 0.1, pres.shape)
    return xr.Dataset(
        {
            "TEMP": (DIMS, temp, {"valid_min": -2.5, "valid_max": 40.0}),
            "TEMP_QC": (DIMS, np.full(pres.shape, b"1")),
            "PRES": (DIMS, pres, {"axis": "Z", "valid_range": [0, 12000]}),
            "JULD": ("N_PROF", np.datetime64("2020-01-01", "ns") + np.arange(N).astype("m8[D]")),
            "LATITUDE": ("N_PROF", np.arange(N) + 1.0),
            "LONGITUDE": ("N_PROF", np.arange(N) + 2.0),
        }
    )


def flags(start):
    return "N_PROF", np.array(list(start.ljust(N, "1")), "S1")


def source_of(ds, **keywords):
    return read(ds, Selection("TEMP", **keywords))


def surveyed(ds, **keywords):
    source = source_of(ds, **keywords)
    found = source.blocks.total(survey)
    return found, cautions_of(source, found)


def missing(label):
    return np.flatnonzero(label.isnull()).tolist()


@pytest.mark.filterwarnings("ignore::UserWarning", "ignore::xarray.SerializationWarning")
@pytest.mark.parametrize(
    "opener", [xr.open_zarr, xfpca.open_profiles, lambda path: xr.open_zarr(path, decode_cf=False)]
)
@pytest.mark.parametrize("version", [2, 3])
def test_zeros_in_zarr_are_data(tmp_path, opener, version):
    ds = argo().assign(TEMP_QC=(DIMS, np.tile([0, np.nan], (N, 5))))
    ds.TEMP.values[:, 0] = 0
    ds.TEMP.attrs.clear()
    encoding = {"TEMP_QC": {"dtype": "i1", "_FillValue": -1}, "TEMP": {"dtype": "i2", "scale_factor": 0.01}}
    ds.to_zarr(tmp_path / "a.zarr", zarr_format=version, encoding=encoding)
    with opener(tmp_path / "a.zarr") as opened:
        np.testing.assert_array_equal(source_of(opened).time, source_of(ds).time)
        assert surveyed(opened, good_flags=0)[0].points == 5 * N


@pytest.mark.parametrize("decoded", [False, True])
@pytest.mark.parametrize("kind", [np.float32, np.float64])
@pytest.mark.parametrize("limit_kind", [np.float32, np.float64])
@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (0.1, 0), (0.01, 273.15), (-0.3, 1)])
def test_single_precision_on_the_limit_is_valid(decoded, kind, limit_kind, scale, offset):
    for low, high in [(0.7, 1.1), (-2.3, 40.7), (0.1, 99.9)]:
        attrs = {"scale_factor": kind(scale), "add_offset": kind(offset), "valid_range": limit_kind([low, high])}
        stored = np.tile(np.float32([low, high, low - 0.1, high + 0.1, 1]), (N, 2))
        ds = argo().assign(TEMP=(DIMS, stored, attrs))
        assert surveyed(xr.decode_cf(ds) if decoded else ds)[0].points == 6 * N


def test_an_inherited_range_is_named():
    ds = argo()
    (caution,) = surveyed(ds.assign(TEMP=ds.TEMP.copy(data=ds.TEMP.values - 11)))[1]
    assert "'TEMP' lies outside its valid range (valid_min = -2.5, valid_max = 40)" in caution
    (caution,) = surveyed(ds.assign(PRES=ds.PRES.copy(data=-ds.PRES.values)))[1]
    assert "200 points (100.0%)" in caution
    assert "valid_range = 0 to 12000" in caution


def test_spikes_and_flagged_points_cast_no_doubt_on_a_range():
    ds = argo()
    ds.TEMP.values[0, :2] = ds.TEMP.values[1:4] = 99
    ds.TEMP_QC.values[1:4] = b"4"
    found, cautions = surveyed(ds, good_flags=1)
    assert (found.dropped, cautions) == ({"flag not in good_flags": 30, "value outside its valid range": 2}, [])


def test_every_call_warns():
    ds = argo()
    fit = ds.fpca.fit("TEMP")
    ds.TEMP.values -= 11
    for call in (lambda new: new.fpca.fit("TEMP"), fit.fpca.transform, fit.fpca.reconstruct):
        with pytest.warns(xfpca.XfpcaWarning, match="valid_min"):
            call(ds)


@pytest.mark.parametrize("change", [lambda ds: ds, lambda ds: ds.chunk(N_PROF=7), lambda ds: ds.rename(JULD="time")])
def test_flagged_times_and_positions_are_lost_and_counted(change):
    ds = change(argo().assign(JULD_QC=flags("4380 5"), POSITION_QC=flags("11489")))
    source = source_of(ds, good_flags=(1, 2))
    assert np.flatnonzero(np.isnan(source.time)).tolist() == missing(source.labels["time"]) == [0, 1]
    assert missing(source.labels["LATITUDE"]) == missing(source.labels["LONGITUDE"]) == [2, 4]
    assert [note[:24] for note in source.notes] == ["The time of 2 of the 20 ", "The position of 2 of the"]
    found, cautions = surveyed(ds, good_flags=(1, 2))
    assert (found.points, cautions) == (10 * N, [])
    assert missing(source_of(ds, good_flags=(1, 2, 3)).labels["time"]) == [0]
    assert source_of(ds).cautions == source.notes


def test_estimated_times_are_kept_and_the_loss_of_all_is_a_warning():
    source = source_of(argo().assign(JULD_QC=flags("8" * N)), good_flags=(1, 2))
    assert (missing(source.labels["time"]), source.notes, source.cautions) == ([], (), ())
    source = source_of(argo().assign(JULD_QC=flags("4" * N)), good_flags=(1, 2))
    assert source.clock is None
    assert "20 of the 20" in source.cautions[0]


def test_flags_are_read_by_their_meanings():
    ds = argo().assign(check=("N_PROF", np.arange(N) == 3, {"flag_values": [0, 1], "flag_meanings": "good bad"}))
    ds["check"] = ds.check.astype("i1")
    ds.JULD.attrs["ancillary_variables"] = "check"
    assert missing(source_of(ds).labels["time"]) == [3]


@pytest.mark.parametrize("ticking", [False, True])
def test_flags_at_every_point(ticking):
    ds = argo().assign(JULD_QC=(DIMS, np.ones((N, 10), int)))
    ds.JULD_QC.values[0], ds.JULD_QC.values[1, 0] = 4, 4
    start = source_of(argo()).time
    if ticking:
        ds["JULD"] = ds.JULD + xr.DataArray(np.arange(10).astype("m8[h]"), dims="N_LEVELS")
    expected = [np.nan, start[1] + 1 / 24 if ticking else np.nan, *start[2:]]
    np.testing.assert_allclose(source_of(ds).time, expected, rtol=1e-12)


def test_flags_in_a_table():
    ds = argo().assign(JULD_QC=flags("14"), POSITION_QC=flags("114"))
    table = ds.to_dataframe().reset_index().drop(columns="N_LEVELS").to_xarray()
    labels = source_of(table, good_flags=1).labels
    assert (missing(labels["time"]), missing(labels["LATITUDE"])) == ([1], [2])


@pytest.mark.parametrize(("shift", "notes", "cautions"), [(np.nan, 0, 0), (0.01, 1, 0), (2, 0, 1)])
def test_adjusted_values_are_mentioned_once(shift, notes, cautions):
    ds = argo()
    ds["TEMP_ADJUSTED"] = ds.TEMP + shift
    source = source_of(ds)
    assert (len(source.notes), len(source.cautions)) == (notes, cautions)
    assert all("TEMP_ADJUSTED" in words for words in source.notes + source.cautions)
    assert not read(ds, Selection("TEMP_ADJUSTED")).notes


@pytest.mark.parametrize("shape", [(10**9,), (10**6, 1000), (3, 10**6), (50, 40, 30, 20)])
def test_little_of_an_archive_is_compared(shape):
    assert sum(np.prod([side.stop - side.start for side in box]) for box in adjusted._glimpses(shape)) <= 2**16
