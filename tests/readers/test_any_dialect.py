"""A table that is written in any dialect reads back as it was."""

import csv
import gzip
import io
from datetime import datetime

import numpy as np
from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st
from table_files import read_tables

# Each with the dayfirst= that it may need
DATE_FORMATS = {
    "%Y-%m-%dT%H:%M:%SZ": None,
    "%Y/%m/%d %H:%M": None,
    "%Y%m%d%H%M": None,
    "%d-%b-%Y %H:%M": None,
    "%B %d, %Y %I:%M %p": None,
    "%d.%m.%Y %H:%M": True,
    "%m/%d/%Y %I:%M:%S %p": False,
}
ROWS = st.lists(
    st.tuples(
        st.sampled_from(["007", "7", "1.10", "NA", "North Bay", "Tromsø", "a, b; c|d", 'the "Deep"', "two\nlines"]),
        st.datetimes(datetime(1950, 1, 1), datetime(2024, 1, 1)).map(lambda t: t.replace(second=0, microsecond=0)),
        st.integers(0, 600_000).map(lambda centimetres: centimetres / 100),
        st.none() | st.floats(-50, 50),
    ),
    min_size=1,
    max_size=8,
)
DIALECTS = st.fixed_dictionaries(
    {
        "separator": st.sampled_from(",;\t| "),
        "decimal": st.sampled_from(".,"),
        "grouped": st.booleans(),
        "quoting": st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
        "line_end": st.sampled_from(["\n", "\r\n", "\r"]),
        "encoding": st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
        "dates": st.sampled_from(list(DATE_FORMATS)),
        "missing": st.sampled_from(["", "NaN", "NA", "n/a", "#N/A", "-"]),
        "units": st.sampled_from(["{} ({})", "{} [{}]", "row"]),
        "title": st.sampled_from(["", "Survey of the bay\n\n", "# exported, by hand\n", "/* a\nb */\n"]),
        "gzip": st.booleans(),
    }
)


def written(rows, dialect):
    marks = str.maketrans(".,", ",." if dialect["decimal"] == "," else ".,")
    missing = dialect["missing"] or "NA" * (dialect["separator"] == " ")
    if dialect["units"] == "row":
        lines = [["station", "time", "depth", "t"], ["-", "UTC", "m", "°C"]]
    else:
        lines = [["station", "time", dialect["units"].format("depth", "m"), dialect["units"].format("t", "°C")]]
    for station, time, depth, value in rows:
        numbers = format(depth, ",.2f" if dialect["grouped"] else ".2f"), missing if value is None else repr(value)
        lines.append([station, time.strftime(dialect["dates"]), *(number.translate(marks) for number in numbers)])
    text = io.StringIO()
    csv.writer(text, delimiter=dialect["separator"], quoting=dialect["quoting"], lineterminator="\n").writerows(lines)
    content = (dialect["title"] + text.getvalue()).replace("\n", dialect["line_end"]).encode(dialect["encoding"])
    return gzip.compress(content) if dialect["gzip"] else content


@seed(0)
@settings(max_examples=200, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(ROWS, DIALECTS)
def test_a_table_reads_back_as_it_was_written(tmp_path, rows, dialect):
    rows = [*rows, ("A", datetime(2000, 1, 1, 12), 0.5, 0.25)]  # so that no column is all numerals or all missing
    ds = read_tables(tmp_path, written(rows, dialect), dayfirst=DATE_FORMATS[dialect["dates"]], missing=[])
    stations, times, depths, values = zip(*rows, strict=True)
    assert (list(ds), ds.depth.units, ds.t.units) == (["station", "time", "depth", "t"], "m", "°C")
    assert (tuple(ds.station.values), tuple(ds.depth.values)) == (stations, depths)
    np.testing.assert_array_equal(ds.time, np.array(times, "M8[us]"))
    np.testing.assert_array_equal(ds.t, np.array(values, float))
