"""Ocean Data View's spreadsheet text."""

import numpy as np
import pytest
from table_files import ODV, ODV_HEADINGS, read_tables

from xfpca import FileError, XfpcaWarning

TIMES = np.array(["2021-03-14T09:05", "2021-03-15T10:00", "2021-04-01T00:30"], "M8[s]")


def assert_is_the_cruises(ds, name="Temperature", level="DEPHPR01"):
    profiles = ds.fpca.profiles(name, good_flags=(1, 2))
    assert profiles.row_size.values.tolist() == [2, 2, 2]
    assert profiles[name].values.tolist() == [20.5, 18.25, 21.5, 19.5, 22.5, 20.25]
    assert (profiles[level].values.tolist(), profiles[level].units) == ([0, 20, 0, 10, 0, 10], "m")
    np.testing.assert_array_equal(profiles.time, TIMES)
    places = {label.attrs.get("standard_name"): label.values.tolist() for label in profiles.coords.values()}
    assert (places["latitude"], places["longitude"]) == ([-33.5, -34, -35], [20.25, 21, 22])
    assert profiles.series.values.tolist() == ["A", "A", "B"]


def written_out(content):
    """With each station's metadata on all its rows."""
    rows, metadata = [], []
    for cells in (line.split("\t") for line in content.splitlines()):
        metadata = cells[:7] if cells[0] else metadata
        rows.append("\t".join(metadata + cells[7:]))
    return "\n".join(rows)


@pytest.mark.parametrize(
    "content",
    [
        ODV,
        written_out(ODV),
        ODV.replace("\t", ";"),
        ODV.replace("\nA\t2", "\n//<History>edited</History>\n\t2"),
        ODV.replace("\n\t\t", "\nA\t1\t", 2),
        ODV.replace("[degC]\tQV:SEADATANET", "[degC]\tQV:SEADATANET:Temperature [degC]"),
        ODV.replace("yyyy-mm-ddThh:mm:ss.sss", "mon/day/yr\thh:mm")
        .replace("2021-03-14T", "03/14/2021\t")
        .replace("2021-03-15T", "03/15/2021\t")
        .replace("2021-04-01T", "04/01/2021\t")
        .replace("\n\t", "\n\t\t"),
    ],
    ids=["compact", "full", "semicolons", "cruise left out", "names repeated", "named flags", "older dates"],
)
def test_no_keyword_is_needed(tmp_path, content):
    assert_is_the_cruises(read_tables(tmp_path, content))


def test_headings_may_state_their_types(tmp_path):
    content = ODV.replace("Station", "Station:METAVAR:TEXT:20").replace("north]", "north]:METAVAR:DOUBLE")
    content = content.replace("DEPHPR01 [m]", "DEPHPR01 [m]:PRIMARYVAR:DOUBLE")
    assert_is_the_cruises(read_tables(tmp_path, content), level="DEPHPR01 [m]:PRIMARYVAR:DOUBLE")


@pytest.mark.parametrize("marks", [["\nB\t"], ["\nA\t2", "\nB\t"]])
def test_files_of_one_station_or_of_several_join(tmp_path, marks):
    content = ODV
    for mark in marks:
        content = content.replace(mark, f"\n\0{ODV_HEADINGS}{mark}")
    assert_is_the_cruises(read_tables(tmp_path, *content.split("\0")))


def test_what_a_station_lacks_is_not_taken_from_the_one_before(tmp_path):
    ds = read_tables(tmp_path, ODV)
    np.testing.assert_array_equal(ds["Bot. Depth"], [300] * 3 + [np.nan] * 2 + [500] * 2)
    np.testing.assert_array_equal(ds.Pressure, [0.1, np.nan, 20.2, 0.1, 10.1, 0.1, 10.1])


def test_the_columns_can_still_be_named(tmp_path):
    keywords = {"time": "yyyy-mm-ddThh:mm:ss.sss", "series": "Station", "level": "Pressure", "good_flags": 1}
    assert read_tables(tmp_path, ODV).fpca.profiles("Temperature", **keywords).row_size.values.tolist() == [2, 2, 2]


@pytest.mark.parametrize(
    ("heading", "good", "bad"),
    [("QV:SEADATANET", 1, 3), ("QV:ARGO", 1, 4), ("QF", 0, 8), ("QV:WOD", 0, 1), ("QV:WOCECTD", 2, 4)],
)
def test_flags_mean_what_their_scheme_says(tmp_path, heading, good, bad):
    rows = [line.split("\t") for line in ODV.splitlines()[3:]]
    for row in rows:
        row[8], row[10] = str(good), str(bad if row[10] == "4" else good)
    content = ODV_HEADINGS.replace("QV:SEADATANET", heading) + "\n" + "\n".join(map("\t".join, rows))
    with pytest.warns(XfpcaWarning, match=rf"mark 1 points.*good_flags=\(?{good}\b"):
        read_tables(tmp_path, content).fpca.profiles("Temperature")


def test_files_with_different_schemes_are_not_joined(tmp_path):
    with pytest.raises(FileError, match=r"\['ODV', 'SEADATANET'\]"):
        read_tables(tmp_path, ODV, ODV.replace("SEADATANET", "ODV"))


def test_a_station_that_is_visited_again_is_the_series(tmp_path):
    content = ODV.replace("\t22\t-35", "\t20.26\t-33.51")
    assert read_tables(tmp_path, content).fpca.profiles("Temperature", good_flags=1).series.values.tolist() == [1, 2, 1]


def test_any_table_of_cruises_is_not_taken_for_it(tmp_path):
    assert not read_tables(tmp_path, "cruise,station,type,depth,t\nA,1,B,5,6\n").coords
