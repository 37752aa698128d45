"""Sounding files of NOAA's Integrated Global Radiosonde Archive, version 2, as in its igra2-data-format.txt."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from string import digits
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xfpca.errors import FileError, warn
from xfpca.readers.fixed_width import Records, damaged, lines_of
from xfpca.readers.text import Text, check_size, texts
from xfpca.stats.block import Floats

Columns = dict[str, NDArray[Any]]

LONGEST_RECORD = 256
HEADER_WIDTH, LEVEL_WIDTH = 71, 51
DERIVED_HEADER_WIDTH = 157
MISSING_CODE, REMOVED = -9999, -8888
UNKNOWN = 99  # an hour or a minute
HEADER_START = re.compile(r"\s*#[A-Za-z0-9]{11} \d{4} ")


@dataclass(frozen=True)
class Measurement:
    name: str
    first: int
    last: int
    steps_per_unit: int
    units: str
    standard_name: str | None
    flagged: bool = False  # a letter follows the number


MEASUREMENTS = (
    Measurement("elapsed_time", 4, 8, 1, "s", None),
    Measurement("pressure", 10, 15, 100, "hPa", "air_pressure", flagged=True),
    Measurement("geopotential_height", 17, 21, 1, "m", "geopotential_height", flagged=True),
    Measurement("temperature", 23, 27, 10, "degC", "air_temperature", flagged=True),
    Measurement("relative_humidity", 29, 33, 10, "percent", "relative_humidity"),
    Measurement("dew_point_depression", 35, 39, 10, "K", "dew_point_depression"),
    Measurement("wind_direction", 41, 45, 1, "degree", "wind_from_direction"),
    Measurement("wind_speed", 47, 51, 10, "m s-1", "wind_speed"),
)

# Every level of checking is a pass, so these are not offered as QC flags: IGRA has already removed what failed.
_CHECKS = "not_checked passed_tier_1 passed_tiers_1_and_2"
CATEGORIES = {
    "level_type": ("kind of level", 1, "standard_pressure other_pressure non_pressure"),
    "level_feature": ("feature at the level", 0, "other surface tropopause"),
    **{
        f"{m.name}_check": (f"climatological checks of {m.name.replace('_', ' ')}", 0, _CHECKS)
        for m in MEASUREMENTS
        if m.flagged
    },
}

PER_SOUNDING = {
    "station": {"long_name": "IGRA2 station identifier", "cf_role": "timeseries_id"},
    "time": {"standard_name": "time", "long_name": "nominal time of the sounding", "axis": "T"},
    "latitude": {"standard_name": "latitude", "long_name": "latitude", "units": "degrees_north"},
    "longitude": {"standard_name": "longitude", "long_name": "longitude", "units": "degrees_east"},
    "row_size": {"long_name": "levels in the sounding", "sample_dimension": "obs"},
    "release_clock": {"long_name": "release as HHMM in UTC, with 99 for an unknown part"},
    "pressure_source": {"long_name": "source of the pressure levels"},
    "non_pressure_source": {"long_name": "source of the other levels"},
}
COORDINATES = ["time", "latitude", "longitude", "pressure", "station"]


def recognises(path: Path) -> bool:
    return path.is_file() and any(HEADER_START.match(text.beginning()) for text in texts(path))


def open_files(paths: Sequence[Path]) -> xr.Dataset:
    """The soundings of all the files, as CF contiguous ragged profiles in memory."""
    for path in paths:
        check_size(path)
    pieces: defaultdict[str, list[NDArray[Any]]] = defaultdict(list)
    labels: list[str] = []  # of each piece
    for text in (text for path in paths for text in texts(path)):
        for columns in _parse(text):
            labels.append(text.label)
            for name, values in columns.items():
                pieces[name].append(values)
    _warn_of_overlap(pieces, labels)
    return _dataset(pieces)


def _warn_of_overlap(pieces: dict[str, list[NDArray[Any]]], labels: list[str]) -> None:
    """Warn of soundings in several files, as when a station's full record is opened with its recent one."""
    key = ["station", "time", "release_clock"]
    soundings = pd.DataFrame({name: np.concatenate(pieces[name]) for name in key})
    soundings["file"] = np.repeat(np.array(labels, object), list(map(len, pieces["time"])))
    distinct = soundings.dropna().drop_duplicates()
    if len(again := distinct[distinct.duplicated(key)]):
        warn(
            f"{len(again)} soundings are in more than one file, and so count twice; the first is in "
            f"{again['file'].iloc[0]}, at {again['time'].iloc[0]}. Open only one file for each station and period."
        )


def _parse(text: Text) -> Iterator[Columns]:
    """The columns of each piece of a file. At its end, each header's number of levels is checked."""
    if not HEADER_START.match(beginning := text.beginning()):
        raise FileError(f"{text.label} does not begin with an IGRA2 header. Remove it from the archive.")
    if len(beginning.lstrip().partition("\n")[0].rstrip()) == DERIVED_HEADER_WIDTH:
        raise FileError(f"{text.label} holds IGRA2's derived parameters. Open the station's '-data.txt' file instead.")
    header_lines, promised, levels_before = [], [], []
    n_levels = 0
    for first_line, piece in text.pieces(LONGEST_RECORD):
        characters = np.frombuffer(piece.encode("ascii", errors="replace"), np.uint8)
        lines = lines_of(characters, text.label, first_line, LONGEST_RECORD)
        is_header = characters[lines[:, 0]] == ord("#")
        headers = Records.of(characters, text.label, lines[is_header], HEADER_WIDTH, "an IGRA2 sounding header")
        soundings = _soundings(headers)
        yield soundings | _levels(Records.of(characters, text.label, lines[~is_header], LEVEL_WIDTH, "an IGRA2 level"))
        header_lines.append(headers.number)
        promised.append(soundings["row_size"])
        levels_before.append(n_levels + np.cumsum(~is_header)[is_header])
        n_levels += int(np.count_nonzero(~is_header))
    present = np.diff(np.concatenate(levels_before), append=n_levels)
    if (wrong := (counts := np.concatenate(promised)) != present).any():
        fault = f"the header promises {counts[wrong][0]} levels, but {present[wrong][0]} follow"
        raise damaged(text.label, np.concatenate(header_lines)[wrong][0], fault)


def _soundings(headers: Records) -> Columns:
    headers.blanks(13, 18, 21, 24, 27, 32, 37, 46, 55, 63)
    station = headers.words(2, 12)
    headers.require(np.strings.isalnum(station) & (np.strings.str_len(station) == 11), 2, 12, "a station identifier")
    release = headers.integers(28, 31, "release time")
    latitude = headers.integers(56, 62, "latitude") / 10_000
    longitude = headers.integers(64, 71, "longitude") / 10_000
    return {
        "station": station,
        "time": _times(headers, release),
        "latitude": np.where(np.abs(latitude) <= 90, latitude, np.nan),
        "longitude": np.where(np.abs(longitude) <= 360, longitude, np.nan),
        "row_size": headers.integers(33, 36, "number of levels").astype(np.int64),
        "release_clock": release,
        "pressure_source": headers.words(38, 45),
        "non_pressure_source": headers.words(47, 54),
    }


def _times(headers: Records, release: NDArray[np.int32]) -> NDArray[np.datetime64]:
    """Each sounding's nominal hour or, without one, its release time. NaT where both are unknown."""
    year, month = headers.integers(14, 17, "year"), headers.integers(19, 20, "month")
    day, hour = headers.integers(22, 23, "day"), headers.integers(25, 26, "hour")
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    date = months + (day - 1).astype("timedelta64[D]")
    real_date = (year > 0) & (month >= 1) & (month <= 12) & (date.astype("datetime64[M]") == months)
    headers.require(real_date, 14, 23, "a date")
    headers.require(_on_clock(hour, 24), 25, 26, "an hour from 00 to 23, or 99")

    nominal = hour != UNKNOWN
    release_hour, release_minute = np.divmod(release, 100)
    headers.require(nominal | (_on_clock(release_hour, 24) & _on_clock(release_minute, 60)), 28, 31, "a time as HHMM")
    hour = np.where(nominal, hour, release_hour)
    minute = np.where(nominal | (release_minute == UNKNOWN), 0, release_minute)
    time = date + (3600 * hour + 60 * minute).astype("timedelta64[s]")
    return np.where(hour == UNKNOWN, np.datetime64("NaT", "s"), time)


def _on_clock(values: NDArray[Any], steps: int) -> NDArray[np.bool_]:
    return ((values >= 0) & (values < steps)) | (values == UNKNOWN)


def _levels(levels: Records) -> Columns:
    levels.blanks(3, 9, 34, 40, 46)
    columns: Columns = {
        # NOAA's own files hold level types that its format description does not list, so any digit is kept.
        "level_type": levels.choice(1, digits, "a digit"),
        "level_feature": levels.choice(2, digits, "a digit"),
    }
    for m in MEASUREMENTS:
        columns[m.name] = levels.integers(m.first, m.last, m.name.replace("_", " "))
        if m.flagged:
            columns[f"{m.name}_check"] = levels.choice(m.last + 1, " AB", "a flag of A, B or blank")
    return columns


def _dataset(pieces: dict[str, list[NDArray[Any]]]) -> xr.Dataset:
    """Join the pieces, and remove them as they are used, so that no more than one column is held twice."""
    variables = {m.name: _measured(m, np.concatenate(pieces.pop(m.name))) for m in MEASUREMENTS}
    variables["pressure"].attrs |= {"axis": "Z", "positive": "down"}
    variables |= _wind_components(variables["wind_speed"].values, variables["wind_direction"].values)
    for name, (long_name, lowest, meanings) in CATEGORIES.items():
        values = np.arange(lowest, lowest + 3, dtype=np.int8)
        described = {"long_name": long_name, "flag_values": values, "flag_meanings": meanings}
        variables[name] = xr.Variable("obs", np.concatenate(pieces.pop(name)), described)
    for name, variable in variables.items():
        if name != "pressure":
            variable.encoding["coordinates"] = " ".join(COORDINATES)
    for name, attrs in PER_SOUNDING.items():
        variables[name] = xr.Variable("profile", np.concatenate(pieces.pop(name)), attrs)
    about = {
        "title": "Radiosonde soundings",
        "source": "Integrated Global Radiosonde Archive, version 2 (NOAA NCEI)",
        "Conventions": "CF-1.11",
        "featureType": "timeSeriesProfile",
    }
    return xr.Dataset(variables, attrs=about).set_coords(COORDINATES)


def _wind_components(speed: Floats, direction: Floats) -> dict[str, xr.Variable]:
    """The wind's components, from its speed and the direction that it comes from. A calm needs no direction."""
    components = {}
    for name, projection in {"eastward_wind": np.sin, "northward_wind": np.cos}.items():
        values = np.radians(direction)
        projection(values, out=values)
        values *= speed
        np.negative(values, out=values)
        values[speed == 0] = 0
        attrs = {"long_name": name.replace("_", " "), "units": "m s-1", "standard_name": name}
        components[name] = xr.Variable("obs", values, attrs)
    return components


def _measured(measurement: Measurement, stored: NDArray[np.int32]) -> xr.Variable:
    removed = stored == REMOVED
    absent = removed | (stored == MISSING_CODE)
    if measurement.name == "elapsed_time":  # written as MMMSS
        stored = stored - 40 * np.sign(stored) * (np.abs(stored) // 100)
    values = stored / measurement.steps_per_unit
    values[absent] = np.nan
    attrs = {
        "long_name": measurement.name.replace("_", " "),
        "units": measurement.units,
        "removed_by_quality_assurance": int(np.count_nonzero(removed)),
    }
    if measurement.standard_name:
        attrs["standard_name"] = measurement.standard_name
    return xr.Variable("obs", values, attrs)
