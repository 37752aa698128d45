"""``open_profiles(argo="best")``, on simulated files with Argo's variables and on public ones."""

import netCDF4
import numpy as np
import pytest
import xarray as xr

import xfpca
from xfpca.blocks import cutting
from xfpca.errors import FileError
from xfpca.layouts import Selection, read
from xfpca.stats.block import concatenate

LEVELS = np.array([10.0, 20, 30], "f4")
PRIMARY, SECONDARY, NEAR_SURFACE = "Primary sampling: mixed", "Secondary sampling: discrete", "Near-surface sampling"


def write(path, modes, parameters=("PRES", "TEMP"), **changes):
    """Raw values are LEVELS, and adjusted ones 1 more. A mode has one letter, or one for each parameter."""
    n, by_parameter = len(modes), len(modes[0]) > 1
    letters = np.array([list(mode if by_parameter else mode * len(parameters)) for mode in modes])
    arrays = {"JULD": np.arange(n) + 25000.0, "LATITUDE": np.zeros(n), "LONGITUDE": np.zeros(n)}
    arrays |= {"JULD_QC": ["1"] * n, "POSITION_QC": ["1"] * n, "VERTICAL_SAMPLING_SCHEME": [PRIMARY] * n}
    arrays |= {"PLATFORM_NUMBER": ["6900001"] * n, "CYCLE_NUMBER": np.arange(n) + 1.0, "DIRECTION": ["A"] * n}
    arrays |= {"DATA_MODE": [mode[-1] for mode in modes], "STATION_PARAMETERS": [parameters] * n}
    arrays |= {"PARAMETER_DATA_MODE": letters} if by_parameter else {}
    for name, mode in zip(parameters, letters.T, strict=True):
        adjusted = np.broadcast_to((mode != "R")[:, None], (n, 3))
        arrays |= {name: np.tile(LEVELS, (n, 1)), f"{name}_QC": np.full((n, 3), "1")}
        arrays[f"{name}_ADJUSTED"] = np.where(adjusted, LEVELS + 1, np.nan)
        arrays[f"{name}_ADJUSTED_QC"] = np.where(adjusted, "1", " ")
        arrays[f"{name}_ADJUSTED_ERROR"] = np.where(adjusted, np.float32(0.5), np.nan)
    with netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC") as file:
        for dim, size in {"N_PROF": n, "N_LEVELS": 3, "N_PARAM": len(parameters), "STRING32": 32}.items():
            file.createDimension(dim, size)
        for name, given in (arrays | changes).items():
            values = np.asarray(given)
            dims = ("N_PROF", "N_PARAM" if "PARAMETER" in name else "N_LEVELS")[: values.ndim]
            if values.dtype.kind == "f":
                file.createVariable(name, values.dtype, dims, fill_value=99999)[:] = np.ma.masked_invalid(values)
            elif values.dtype == "U1":
                file.createVariable(name, "S1", dims, fill_value=" ")[:] = values.astype("S1")
            else:
                file.createVariable(name, "S1", (*dims, "STRING32"))[:] = values.astype("S32")[..., None].view("S1")
        file["JULD"].units = "days since 1950-01-01"
        file["PRES"].setncatts({"units": "decibar", "axis": "Z"})
    return path


def test_each_profile_has_the_values_flags_and_errors_of_its_mode(tmp_path):
    flags = {
        "TEMP_QC": [list("114"), list("444"), list("111")],
        "TEMP_ADJUSTED_QC": [list("   "), list("158"), list("431")],
    }
    with xfpca.open_profiles(write(tmp_path / "a.nc", "RAD", **flags), argo="best") as ds:
        assert ds.TEMP.chunks is not None
        assert not [name for name in ds if "ADJUSTED" in name]
        np.testing.assert_array_equal(ds.TEMP, [LEVELS, LEVELS + 1, LEVELS + 1])
        np.testing.assert_array_equal(ds.TEMP_ERROR[:, 0], [np.nan, 0.5, 0.5])
        points = ds.fpca.profiles("TEMP")
        assert (points.PRES.values.tolist(), points.dropped_flag_not_in_good_flags) == ([10, 20, 11, 21, 31, 31], 3)
        assert ds.fpca.profiles("TEMP", good_flags=(1, 3)).row_size.values.tolist() == [2, 1, 2]
        ds.load().to_netcdf(tmp_path / "saved.nc")
    with xfpca.open_profiles(tmp_path / "saved.nc") as saved:
        assert saved.fpca.profiles("TEMP").sizes["obs"] == 6


def test_only_primary_profiles_with_a_good_time_and_position_are_kept(tmp_path):
    schemes = [PRIMARY, NEAR_SURFACE, SECONDARY, "  ", PRIMARY, PRIMARY, PRIMARY]
    labels = {"JULD_QC": list("1118411"), "POSITION_QC": list("8112131"), "LATITUDE": [0.0] * 6 + [np.nan]}
    write(tmp_path / "a.nc", "DDDDDDD", VERTICAL_SAMPLING_SCHEME=schemes, **labels)
    write(tmp_path / "b.nc", "R", JULD_QC=["4"])
    write(tmp_path / "c.nc", "R")
    with xfpca.open_profiles(tmp_path / "*.nc", argo="best") as ds:
        assert ds.CYCLE_NUMBER.values.tolist() == [1, 4, 1]
        assert ds.TEMP.values[::3].tolist() == [11, 11, 10]
        counts = [ds.attrs[f"profiles_left_out_{cause}"] for cause in ("not_primary", "bad_time", "bad_position")]
        assert counts == [2, 2, 2]


def test_each_biogeochemical_parameter_has_its_own_mode(tmp_path):
    for name in "ab":
        write(tmp_path / f"{name}.nc", ["RRA", "DDR"], ("PRES", "TEMP", "CHLA"))
    with xfpca.open_profiles(tmp_path / "*.nc", argo="best") as ds:
        assert [ds[name].values[::3].tolist() for name in ("PRES", "TEMP", "CHLA")] == [[10, 11] * 2] * 2 + [
            [11, 10] * 2
        ]
        assert ds.fpca.profiles("CHLA").sizes["obs"] == 12


def test_a_secondary_profile_is_kept_for_its_biogeochemical_values_alone(tmp_path):
    schemes = [PRIMARY, SECONDARY, NEAR_SURFACE]
    write(tmp_path / "a.nc", ["DDD"] * 3, ("PRES", "TEMP", "DOXY"), VERTICAL_SAMPLING_SCHEME=schemes)
    with xfpca.open_profiles(tmp_path / "a.nc", argo="best") as ds:
        assert [ds[name].count("N_LEVELS").values.tolist() for name in ("TEMP", "DOXY")] == [[3, 0], [3, 3]]


def test_a_table_and_files_that_were_joined_and_saved(tmp_path):
    for name in "ab":
        write(tmp_path / f"{name}.nc", "RDD", POSITION_QC=list("114"))
    with xfpca.open_profiles(tmp_path / "?.nc") as joined:
        joined.load().to_netcdf(tmp_path / "joined.nc")
    with xfpca.open_profiles(tmp_path / "a.nc") as one:
        rows = one.drop_dims("N_PARAM").to_dataframe().map(lambda x: x.decode() if isinstance(x, bytes) else x)
        rows.rename(columns=str.lower).to_csv(tmp_path / "rows.csv", index=False)
    table = xfpca.open_profiles(tmp_path / "rows.csv", argo="best")
    assert (table.temp.values.tolist(), table.profiles_left_out_bad_position) == ([*LEVELS, *LEVELS + 1], 1)
    with xfpca.open_profiles(tmp_path / "joined.nc", argo="best") as ds:
        assert ds.fpca.profiles("TEMP").TEMP.values.tolist() == [*LEVELS, *LEVELS + 1] * 2


def test_other_files_are_refused(tmp_path):
    xfpca.simulate(5).to_netcdf(tmp_path / "other.nc")
    with pytest.raises(FileError, match="has no PRES with a DATA_MODE"):
        xfpca.open_profiles(tmp_path / "other.nc", argo="best")


def test_a_public_float_agrees_with_the_recipe_by_hand(shared):
    path = shared / "data/argo/2902269_prof.nc"
    with xr.open_dataset(path) as raw:
        good = raw.JULD_QC.isin([b"1", b"2", b"5", b"8"]) & raw.POSITION_QC.isin([b"1", b"2", b"5", b"8"])
        expected = raw.PSAL.where(raw.DATA_MODE == b"R", raw.PSAL_ADJUSTED)[good].values
    with xfpca.open_profiles(path, argo="best") as ds:
        np.testing.assert_array_equal(ds.PSAL, expected)


@pytest.mark.parametrize("pattern", ["a.nc", "*.nc"])
def test_an_adjusted_parameter_takes_the_pressure_that_there_is(tmp_path, pattern):
    rejected = {"PRES_ADJUSTED": [[np.nan] * 3, [11, np.nan, 31]], "PRES_ADJUSTED_QC": [list("   "), list("141")]}
    for name in "ab":
        write(tmp_path / f"{name}.nc", ["RRA", "DDD"], ("PRES", "TEMP", "CHLA"), **rejected)
    with xfpca.open_profiles(tmp_path / pattern) as ds:
        points = ds.fpca.profiles("CHLA_ADJUSTED", good_flags=1)
        assert points.PRES_ADJUSTED.values[:5].tolist() == [10, 20, 30, 11, 31]


def test_the_advice_on_flags_keeps_changed_values(tmp_path):
    with xfpca.open_profiles(write(tmp_path / "a.nc", "R")) as ds:
        ds.TEMP_QC.attrs["conventions"] = "Argo reference table 2"
        assert read(ds, Selection("TEMP")).likely_good == (1, 2, 5, 8)
        ds.TEMP_QC.attrs = {
            "flag_values": [1, 4, 5, 8],
            "flag_meanings": "good_data bad_data value_changed interpolated",
        }
        assert read(ds, Selection("TEMP")).likely_good == (1, 5)


@pytest.mark.parametrize("pattern", ["a.nc", "*.nc"])
@pytest.mark.parametrize("block_points", [9, 2**20])
def test_the_variables_of_one_dive_share_a_profile_when_read_jointly(tmp_path, monkeypatch, pattern, block_points):
    monkeypatch.setattr(cutting, "BLOCK_POINTS", block_points)
    oxygen = np.where(np.array([0, 1, 0, 1, 1, 1], bool)[:, None], LEVELS, np.nan)
    for name, first in {"a": 0.0, "b": 50.0}.items():
        days = first + np.array([0, 0, 1, 1, 1, 2])
        write(tmp_path / f"{name}.nc", ["RRR"] * 6, ("PRES", "TEMP", "DOXY"), JULD=days, DOXY=oxygen)
    with xfpca.open_profiles(tmp_path / pattern) as ds:
        for joint, sizes in {False: [0, 3, 0, 3, 3, 3], True: [3, 0, 3, 0, 3, 3]}.items():
            assert concatenate(read(ds, Selection("DOXY", joint=joint)).blocks.gather()).row_size[:6].tolist() == sizes
