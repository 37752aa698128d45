"""Made-up files in the formats of the common archives, alone and joined."""

import numpy as np
import pytest

import xfpca
from xfpca.errors import FileError

FILL = np.float32(99999)
DAYS = {"standard_name": "time", "units": "days since 1950-01-01 00:00:00 UTC", "axis": "T"}
SECONDS = {"standard_name": "time", "units": "seconds since 1970-01-01T00:00:00Z"}
DBAR = {"standard_name": "sea_water_pressure", "units": "decibar", "axis": "Z", "_FillValue": FILL}
DEPTH = {"standard_name": "depth", "units": "m", "positive": "down"}
QC = {"flag_values": np.int8([0, 1, 4]), "flag_meanings": "no_qc_performed good_data bad_data"}


def sizes(found):
    return found.row_size.values.tolist()


def days(found, since="1950"):
    return ((found.time.values - np.datetime64(since)) / np.timedelta64(1, "D")).tolist()


def argo_cycle(cycle, lengths, modes, direction=b"A", history=2):
    """A single-cycle file: the primary profile, and any others of that cycle."""
    n, cells = len(lengths), "N_PROF N_LEVELS"
    inside = np.arange(max(lengths)) < np.array(lengths)[:, None]
    adjusted = inside & (np.array(modes) != b"R")[:, None]
    variables = {
        "PLATFORM_NUMBER": ("N_PROF STRING8", [b"6900001 "] * n, {"_FillValue": b" "}),
        "CYCLE_NUMBER": ("N_PROF", np.int32([cycle] * n), {"_FillValue": 99999}),
        "DIRECTION": ("N_PROF", [direction] * n, {"_FillValue": b" "}),
        "DATA_MODE": ("N_PROF", modes, {"_FillValue": b" "}),
        "JULD": ("N_PROF", [10.0 * cycle - 9 * (direction == b"D")] * n, DAYS | {"_FillValue": 999999.0}),
        "JULD_LOCATION": ("N_PROF", [999999.0] * n, {"units": DAYS["units"], "_FillValue": 999999.0}),
    }
    for suffix, known in {"": inside, "_ADJUSTED": adjusted}.items():
        ramp = np.where(known, np.arange(max(lengths), dtype="f4") + bool(suffix), FILL)
        for name, attrs in {"PRES": DBAR, "TEMP": {"_FillValue": FILL}}.items():
            variables[name + suffix] = (cells, ramp, attrs)
            variables[f"{name}{suffix}_QC"] = (cells, np.where(known, b"1", b" "), {"_FillValue": b" "})
    for name in ("START_PRES", "STOP_PRES", "PREVIOUS_VALUE"):
        variables[f"HISTORY_{name}"] = ("N_HISTORY N_PROF", np.ones((history, n), "f4"), {"units": "decibar"})
    return variables


def test_argo_cycle_with_an_unadjusted_second_profile(opened):
    ds = opened(argo_cycle(3, [5, 2], [b"D", b"R"]))
    with pytest.warns(xfpca.XfpcaWarning, match="'TEMP_ADJUSTED' has calibrated"):
        assert sizes(ds.fpca.profiles("TEMP", good_flags=(1, 2))) == [5, 2]
    adjusted = ds.fpca.profiles("TEMP_ADJUSTED")
    assert (sizes(adjusted), adjusted.PRES_ADJUSTED.values.tolist()) == ([5, 0], [1, 2, 3, 4, 5])
    assert adjusted.series.values.tolist() == ["6900001"] * 2


def test_argo_cycles_join_however_short(written):
    cycles = [
        argo_cycle(1, [4], [b"D"], b"D"),
        argo_cycle(1, [5, 2], [b"D", b"R"]),
        argo_cycle(2, [2], [b"R"], history=20),
        argo_cycle(3, [1], [b"A"], history=20),
    ]
    with xfpca.open_profiles(list(map(written, cycles))) as ds:
        with pytest.warns(xfpca.XfpcaWarning, match="'TEMP_ADJUSTED' has calibrated"):
            found = ds.fpca.profiles("TEMP", good_flags=1)
        assert (sizes(found), days(found)) == ([4, 5, 2, 2, 1], [1, 10, 10, 20, 30])
        assert sizes(ds.fpca.profiles("TEMP_ADJUSTED", where=ds.DIRECTION == b"A")) == [0, 5, 0, 0, 1]


def argo_oxygen(cycle, synthetic):
    """A B-file has only the raw pressure, with no flags, and may have spectra. A synthetic one has displacements."""
    variables, cells = argo_cycle(cycle, [3], [b"D"]), "N_PROF N_LEVELS"
    variables = {name.replace("TEMP", "DOXY"): variable for name, variable in variables.items()}
    variables["PARAMETER_DATA_MODE"] = ("N_PROF N_PARAM", [[b"R", b"D"]], {"_FillValue": b" "})
    variables["STATION_PARAMETERS"] = ("N_PROF N_PARAM STRING4", [[b"PRES", b"DOXY"]])
    variables["DOXY_ADJUSTED_QC"] = (cells, [[b"1", b"8", b"4"]], {"_FillValue": b" "})
    variables["PROFILE_DOXY_QC"] = ("N_PROF", [b"B"])
    if synthetic:
        return variables | {"DOXY_dPRES": (cells, [[0, 0.5, 0]], {"units": "decibar"})}
    spectra = {"UV_INTENSITY_NITRATE": (f"{cells} N_VALUES", np.ones((1, 3, 42)), {"units": "count"})}
    return {name: variable for name, variable in variables.items() if not name.startswith("PRES_")} | spectra


@pytest.mark.parametrize(("synthetic", "level", "levels"), [(False, "PRES", [0, 1]), (True, "PRES_ADJUSTED", [1, 2])])
def test_argo_oxygen(opened, written, synthetic, level, levels):
    found = opened(argo_oxygen(1, synthetic)).fpca.profiles("DOXY_ADJUSTED", good_flags=(1, 2, 5, 8))
    assert found[level].values.tolist() == levels
    with xfpca.open_profiles([written(argo_oxygen(cycle, synthetic)) for cycle in (1, 2)]) as ds:
        found = ds.fpca.profiles("DOXY_ADJUSTED", good_flags=(1, 2, 5, 8))
        assert (sizes(found), days(found), found[level].values.tolist()) == ([2, 2], [10, 20], levels * 2)
        assert ("UV_INTENSITY_NITRATE" in ds.variables_left_out) != synthetic


def test_argo_table_keeps_floats_and_directions_apart(opened):
    ds = opened(
        {
            "platform_number": ("row a", np.repeat([b"11", b"11", b"22"], 3), {"cf_role": "trajectory_id"}),
            "cycle_number": ("row", [1] * 9, {"cf_role": "profile_id"}),
            "direction": ("row b", np.repeat([b"D", b"A", b"A"], 3)),
            "time": ("row", np.repeat([1.0, 10.0, 10.0], 3), DAYS),
            "pres": ("row", np.arange(9, dtype="f4") % 3, DBAR),
            "temp": ("row", np.arange(9.0)),
            "temp_qc": ("row c", [b"4"] + [b"1"] * 8),
        }
    )
    found = ds.fpca.profiles("temp", profile=["cycle_number", "direction"], good_flags=1)
    assert (sizes(found), found.series.values.tolist()) == ([2, 3, 3], ["11", "11", "22"])


def test_en4_misspells_its_fill_value(opened):
    fill = {"_fillvalue": FILL}
    ds = opened(
        {
            "JULD": ("N_PROF", [1.0, 2.0], {"units": "days since 1950-01-01 00:00:00 utc"}),
            "DEPH_CORRECTED": ("N_PROF N_LEVELS", np.float32([[5, 9], [5, FILL]]), fill | {"units": "metre"}),
            "POTM_CORRECTED": ("N_PROF N_LEVELS", np.float32([[FILL, 2], [3, FILL]]), fill),
        }
    )
    found = ds.fpca.profiles("POTM_CORRECTED")
    assert (found.POTM_CORRECTED.values.tolist(), found.DEPH_CORRECTED.values.tolist()) == ([2, 3], [9, 5])
    assert found.attrs["dropped_missing_value"] == 1


def mooring(start):
    cells, shape = "TIME DEPTH LATITUDE LONGITUDE", (2, 3, 1, 1)
    modes = {"flag_values": "R, P, D, M", "flag_meanings": "real-time provisional delayed-mode mixed"}
    return {
        "TIME": ("TIME", [start, start + 1.0], DAYS),
        "DEPTH": ("DEPTH", [5.0, 20.0, 50.0], DEPTH | {"axis": "Z"}),
        "LATITUDE": ("LATITUDE", [start / 100]),
        "LONGITUDE": ("LONGITUDE", [2.0]),
        "TEMP": (cells, np.ones(shape), {"ancillary_variables": "TEMP_QC TEMP_DM"}),
        "TEMP_QC": (cells, np.int8([1, 1, 4, 1, 1, 1]).reshape(shape), QC),
        "TEMP_DM": (cells, np.full(shape, b"D"), modes),
    }


def test_oceansites_data_mode_is_no_quality_flag(opened):
    assert sizes(opened(mooring(0)).fpca.profiles("TEMP", good_flags=1)) == [2, 3]


def test_oceansites_deployments_join(written):
    with xfpca.open_profiles([written(mooring(0)), written(mooring(5))]) as ds:
        found = ds.fpca.profiles("TEMP", good_flags=1)
    assert (sizes(found), days(found)) == ([2, 3, 2, 3], [0, 1, 5, 6])


def wod(**measured):
    variables = {
        "wod_unique_cast": ("casts", [7, 8], {"cf_role": "profile_id"}),
        "time": ("casts", [1.0, 2.0], DAYS),
        "z": ("z_obs", [0.0, 5.0, 1.0, 6.0, 9.0], DEPTH),
        "z_row_size": ("casts", [2, 3], {"sample_dimension": "z_obs", "_FillValue": 0}),
    }
    for name, counts in measured.items():
        attrs = {"coordinates": "time z"} | (DBAR if name == "Pressure" else {})
        variables[name] = (f"{name}_obs", np.arange(sum(counts), dtype="f4"), attrs)
        variables[f"{name}_row_size"] = ("casts", counts, {"sample_dimension": f"{name}_obs", "_FillValue": 0})
    return variables


def test_wod_with_a_second_vertical(opened):
    ds = opened(wod(Temperature=[0, 3], Pressure=[2, 3]))
    assert ds.fpca.profiles("Temperature").z.values.tolist() == [1, 6, 9]
    assert ds.fpca.profiles("Temperature", level="Pressure").Pressure.values.tolist() == [2, 3, 4]


def test_wod_instruments_with_different_variables_join(written):
    with xfpca.open_profiles(
        [written(wod(Temperature=[2, 3])), written(wod(Temperature=[2, 0], Salinity=[0, 3]))]
    ) as ds:
        assert sizes(ds.fpca.profiles("Temperature")) == [2, 3, 2, 0]
        found = ds.fpca.profiles("Salinity")
        assert (sizes(found), found.z.values.tolist()) == ([0, 0, 0, 3], [1, 6, 9])


@pytest.mark.filterwarnings("ignore::cftime.CFWarning")
def test_seadatanet_stations_join_though_one_has_no_time(written):
    def station(day):
        julian = DAYS | {"units": "days since -4713-01-01T00:00:00Z", "calendar": "julian", "_FillValue": -99999.0}
        cells = "INSTANCE MAXZ"
        return {"TIME": ("INSTANCE", [day], julian), "PRES": (cells, [[1.0, 2.0]], DBAR), "T": (cells, [[3.0, 4.0]])}

    with xfpca.open_profiles([written(station(day)) for day in (-99999.0, 2451545.0, 2451548.0)]) as ds:
        time = ds.fpca.profiles("T").time.values
    np.testing.assert_array_equal(time - time[1], [np.nan, 0, 3])


def test_ego_glider_has_two_clocks(opened):
    ticks = np.arange(6.0)
    ds = opened(
        {
            "TIME": ("TIME", ticks * 86400, SECONDS | {"axis": "T", "valid_max": 90000.0}),  # a range meant for days
            "JULD": ("TIME", ticks + 7305, DAYS),
            "TIME_GPS": ("TIME_GPS", [0.0], SECONDS),
            "PHASE_NUMBER": ("TIME", np.int32([0, 0, 0, 1, 1, 99999]), {"_FillValue": 99999}),
            "PRES": ("TIME", np.float32([1, 2, 3, 3, 2, 1]), DBAR),
            "TEMP": ("TIME", ticks),
        }
    )
    found = ds.fpca.profiles("TEMP", profile="PHASE_NUMBER")
    assert (sizes(found), days(found, "1970"), found.attrs["dropped_no_profile_id"]) == ([3, 2], [0, 3], 1)


def test_ioos_glider_profiles_join(written):
    def dive(number, flags):
        return {
            "trajectory": ("strlen", b"unit-1", {"cf_role": "trajectory_id"}),
            "time": ("time", 86400.0 * number + np.arange(3), SECONDS),
            "profile_id": ("", number),
            "profile_time": ("", 86400.0 * number + 1, SECONDS),
            "time_uv": ("", -999.0, SECONDS | {"_FillValue": -999.0}),
            "depth": ("time", [1.0, 2.0, 3.0], DEPTH),
            "temperature": ("time", [4.0, 5.0, 6.0], {"ancillary_variables": " ".join(flags)}),
        } | {name: ("time", np.int8([1, 1, 4]), QC) for name in flags}

    with xfpca.open_profiles([written(dive(1, ["range_flag"])), written(dive(2, ["range_flag", "spike_flag"]))]) as ds:
        assert ds.temperature.ancillary_variables == "range_flag spike_flag"
        with pytest.warns(xfpca.XfpcaWarning, match="mark 2 points"):
            found = ds.fpca.profiles("temperature")
    assert (sizes(found), days(found, "1970"), found.profile.values.tolist()) == ([3, 3], [1, 2], [1, 2])


def sonde(day, temp, units="m"):
    offsets = {"units": f"seconds since 1950-01-{day + 1} 12:00:00 0:00"}
    return {"time_offset": ("time", np.arange(12.0), offsets), "alt": ("time", np.arange(12.0), {"units": units})} | {
        "tdry": ("time", *temp)
    }


def test_arm_sonde_has_its_time_of_day(opened):
    found = opened(sonde(1, [np.ones(12)])).fpca.profiles("tdry")
    assert (sizes(found), days(found)) == ([12], [1.5])


def test_sondes_join_though_stored_differently(written):
    def ending(last, dtype):
        return np.array([2] * 11 + [last], dtype)

    files = [
        sonde(1, [ending(-32767, "i2"), {"scale_factor": 0.5, "units": "C"}], "meters above Mean Sea Level"),
        sonde(2, [ending(-999.9, "f4"), {"missing_value": -999.9, "units": "degC"}]),
        sonde(3, [ending(99, "f8"), {"valid_max": "50", "units": "degree_Celsius"}]),
    ]
    with xfpca.open_profiles(list(map(written, files))) as ds:
        found = ds.fpca.profiles("tdry")
        assert found.tdry.values.tolist() == [1] * 11 + [2] * 22
    assert (found.tdry.units, found.attrs["dropped_missing_value"]) == ("C", 3)


def test_a_spectrum_does_not_multiply_a_launch(written):
    more = {"rh": ("time", np.ones(12)), "sizes": ("time channel", np.ones((12, 30)))}
    with xfpca.open_profiles([written(sonde(day, [np.ones(12)]) | more) for day in (1, 2)]) as ds:
        assert (sizes(ds.fpca.profiles("tdry")), ds.variables_left_out) == ([12, 12], "sizes")


def test_points_of_one_file_are_not_left_out(written):
    odd = sonde(2, [np.ones(12)]) | {"tdry": ("other", np.ones(3))}
    with pytest.raises(FileError, match=r"tdry does not lie along the profiles of .*1\.nc"):
        xfpca.open_profiles([written(sonde(1, [np.ones(12)])), written(odd)])
