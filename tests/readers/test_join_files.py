import numpy as np
import pytest
import xarray as xr

from xfpca.errors import FileError
from xfpca.readers import open_profiles

NOON = np.datetime64("2020-06-01T12:00:00", "ns")
SECOND, DAY = np.timedelta64(1, "s"), np.timedelta64(1, "D")
nan = np.nan


@pytest.fixture
def joined(tmp_path):
    def joined(*files):
        for index, variables in enumerate(files):
            xr.Dataset(variables).to_netcdf(tmp_path / f"{index}.nc")
        with open_profiles(tmp_path / "*.nc") as ds:
            assert ds.t.chunks
            return ds.load()

    return joined


def launch(start, values, step=SECOND, **attrs):
    return {"time": ("time", start + step * np.arange(len(values))), "t": ("time", values, attrs)}


def test_each_launch_is_a_profile(joined):
    limits = {"valid_max": 50.0, "ancillary_variables": "qc"}
    first = launch(NOON, [1.0, 99.0], **limits) | {"qc": ("time", [1, 4]), "serial": 7}
    ds = joined(first, launch(NOON + DAY, [3.0, 4.0, 5.0], **limits) | {"serial": 8})
    assert ds.row_size.values.tolist() == [2, 3]
    assert ds.t.dims == (ds.row_size.sample_dimension,)
    assert ds.t.values.tolist() == [1, 99, 3, 4, 5]
    assert ds.t.attrs == limits
    assert ds.serial.values.tolist() == [7, 8]
    assert [name[-4:] for name in ds.file.values] == ["0.nc", "1.nc"]
    np.testing.assert_array_equal(ds.qc, [1, 4, nan, nan, nan])
    np.testing.assert_array_equal(ds.time, [NOON, NOON + DAY])
    assert ds.time_of_point[-1] == NOON + DAY + 2 * SECOND


def test_each_file_is_held_to_its_own_valid_range(joined):
    packed = xr.Variable("z", [1.0, 3.0], {"valid_max": 20}, {"dtype": "i2", "scale_factor": 0.1, "_FillValue": -99})
    ds = joined({"t": packed}, {"t": ("z", [3.0, 9.0], {"valid_range": [0.0, 5.0]})}, {"t": ("z", [99.0, 1e6])})
    np.testing.assert_array_equal(ds.t, [1, nan, 3, nan, 99, 1e6])
    assert ds.t.attrs == {}
    assert "scale_factor" not in ds.t.encoding


def test_long_records_stay_a_table(joined):
    ds = joined(launch(NOON, [1.0, 2.0, 3.0], DAY), launch(NOON + 9 * DAY, [4.0, 5.0, 6.0], DAY))
    assert dict(ds.sizes) == {"obs": 6}
    assert ds.time.dims == ds.file.dims == ("obs",)


def test_a_table_does_not_join_a_launch(joined):
    table = launch(NOON, [1.0, 2.0]) | {"id": ("time", [1, 2], {"cf_role": "profile_id"})}
    with pytest.raises(FileError, match=r"0\.nc holds a table"):
        joined(table, launch(NOON, [1.0, 2.0]))


def test_padded_files_keep_their_own_widths(joined):
    def float_file(values, levels, name):
        return {
            "t": (("z", "cast"), values),
            "z": ("z", levels),
            "when": ("cast", NOON + DAY * np.arange(len(values[0]))),
            "float": ((), name, {"cf_role": "trajectory_id"}),
            "calibration": ("term", [0.5]),
        }

    ds = joined(float_file([[1.0, 3.0], [2.0, 4.0]], [0, 5], "a"), float_file([[5.0], [6.0], [7.0]], [1, 2, 3], "b"))
    assert ds.row_size.values.tolist() == [2, 2, 3]
    assert ds.t.values.tolist() == [1, 2, 3, 4, 5, 6, 7]
    assert ds.z.values.tolist() == [0, 5, 0, 5, 1, 2, 3]
    assert ds["float"].values.tolist() == ["a", "a", "b"]
    assert ds.attrs["variables_left_out"] == "calibration"


def ragged(counts, values):
    return {"n": ("cast", counts, {"sample_dimension": "row"}), "t": ("row", values)}


def test_unused_rows_do_not_shift_the_next_file(joined):
    ds = joined(ragged([2, nan], [1.0, 2.0, nan]), ragged([1], [3.0]))
    assert (ds.n.values.tolist(), ds.t.values.tolist()) == ([2, 0, 1], [1, 2, 3])


@pytest.mark.parametrize("counts", [[1], [3], [3, -1]])
def test_counts_must_match_the_rows(joined, counts):
    with pytest.raises(FileError, match=r"counts in n of .*0\.nc"):
        joined(ragged(counts, [1.0, 2.0]), ragged([1], [3.0]))


def test_a_station_in_two_files_is_one_series(joined):
    def stations(names, index):
        return ragged([1, 1], [1.0, 2.0]) | {
            "name": ("site", names, {"cf_role": "timeseries_id"}),
            "which": ("cast", index, {"instance_dimension": "site"}),
        }

    assert joined(stations(["a", "b"], [1, 0]), stations(["b"], [0, 0])).name.values.tolist() == ["b", "a", "b", "b"]


def test_indices_count_from_the_first_file(joined):
    def indexed(index):
        return {"i": ("row", index, {"instance_dimension": "cast"}), "t": ("row", [1.0, 2.0]), "id": ("cast", [5, 6])}

    ds = joined(indexed([1, 0]), indexed([0, 1]))
    assert ds.i.values.tolist() == [1, 0, 2, 3]
    assert ds.sizes[ds.i.instance_dimension] == 4
    with pytest.raises(FileError, match="points outside cast"):
        joined(indexed([1, 2]), indexed([0, 1]))


def usable(variable):
    low, high = variable.attrs.get("valid_min", -np.inf), variable.attrs.get("valid_max", np.inf)
    return (variable.values >= low) & (variable.values <= high)


@pytest.mark.parametrize(
    ("pattern", "name", "level", "profiles", "points"),
    [("balloon/darwin/*.cdf", "tdry", "alt", 6, 9671), ("argo/*_prof.nc", "TEMP", "PRES", 453, 11759 + 16369 + 12786)],
)
def test_public_files_join(shared, pattern, name, level, profiles, points):
    with open_profiles(shared / "data" / pattern) as ds:
        assert ds.sizes["profile"] == profiles
        assert (usable(ds[name]) & usable(ds[level])).sum() == points


UNWRITTEN, UNWRITTEN_FLOAT = np.int32(-2147483647), 9.969209968386869e36


def on_levels(**variables):
    return {"t": ("row", [1.0, 2.0]), "z": ("row", [5.0, 6.0])} | variables


def test_a_count_and_its_rows_may_be_unwritten(joined):
    reserved = ragged(np.int32([2, UNWRITTEN]), [1.0, 2.0, UNWRITTEN_FLOAT])
    ds = joined(reserved, ragged([1], [3.0]))
    assert (ds.n.values.tolist(), ds.t.values.tolist()) == ([2, 0, 1], [1, 2, 3])


@pytest.mark.parametrize("missing", [nan, UNWRITTEN])
@pytest.mark.parametrize("names", [["a", "b"], [b"a", b"b"], [7, 8], None])
def test_a_reserved_profile_has_no_station(joined, missing, names):
    def stations(counts, index):
        ids = {"name": ("site", names, {"cf_role": "timeseries_id"})} if names else {"lat": ("site", [1.0, 2.0])}
        which = ("cast", np.array(index, type(missing)), {"instance_dimension": "site"})
        return on_levels(n=("cast", counts, {"sample_dimension": "row"}), which=which, **ids)

    found = joined(stations([2, 0], [1, missing]), stations([1, 1], [0, 1])).fpca.profiles("t")
    assert found.row_size.values.tolist() == [2, 0, 1, 1]
    assert found.series[1].isnull() or found.series[1] == ""
    assert found.series[2] != found.series[3]
    assert (found.series[0] == found.series[3]) == bool(names)


@pytest.mark.parametrize("missing", [nan, UNWRITTEN])
def test_a_reserved_point_has_no_profile(joined, missing):
    def indexed(index):
        return on_levels(i=("row", np.array(index, type(missing)), {"instance_dimension": "cast"}), id=("cast", [5]))

    found = joined(indexed([0, 0]), indexed([missing, 0])).fpca.profiles("t")
    assert (found.row_size.values.tolist(), found.attrs["dropped_no_profile_id"]) == ([2, 1], 1)


def flagged(meanings):
    return {"flag_values": list(range(len(meanings.split()))), "flag_meanings": meanings}


@pytest.mark.parametrize(
    "units", ["DBARS|db", "ITS-90, deg C|DEG_C", "PSS-78|1e-3", "UMOL/KG|µmol kg-1", "degree_north|degrees_north"]
)
def test_spellings_of_one_unit_join(joined, units):
    assert joined(*(launch(NOON, [1.0], units=each) for each in units.split("|"))).t.units == units.split("|")[0]


@pytest.mark.parametrize("units", ["K|degC", "Pa|hPa", "mPa|MPa", "ml/l|umol/kg", "db|dB", "mM|mm"])
def test_units_that_differ_are_refused(joined, units):
    with pytest.raises(FileError, match="has the units"):
        joined(*(launch(NOON, [1.0], units=each) for each in units.split("|")))


def test_flags_may_differ_by_a_word_but_not_by_a_verdict(joined):
    def with_flags(*meanings):
        return joined(*(launch(NOON, [1.0]) | {"qc": ("time", [1], flagged(each))} for each in meanings))

    assert with_flags("none good unused", "none good bad missing").qc.flag_meanings == "none good bad missing"
    with pytest.raises(FileError, match="flag_meanings"):
        with_flags("none good good", "none good bad")
