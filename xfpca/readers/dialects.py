"""Formats that keep a table under a header of facts. Each says where its table lies, and what its columns are.

* SHADOZ ozonesondes, in NASA's versions 5 and 6.
* WOUDC's extended CSV, for ozonesondes.
* Sea-Bird's converted data (.cnv), as SBE Data Processing writes them.
* WHP-Exchange, CTD and bottle, as in CCHDO's description at https://exchange-format.readthedocs.io.
* SonTek's CastAway CSV.
* Sippican's MK21 export data file (.edf) of an XBT, in the layouts of both WinMK21 and the later MK21 software.

A spreadsheet may have saved such a file again, with another separator, with quotes, and with every line padded.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

from xfpca.errors import FileError
from xfpca.readers.column import BREAK
from xfpca.readers.header import BLANKS, SPLIT_ALREADY, Splitter, extent
from xfpca.readers.rows import continued_row

Lines = list[tuple[int, str]]  # each with its number, and none blank
SEA_PRESSURE = {"standard_name": "sea_water_pressure", "axis": "Z", "positive": "down"}
AIR_PRESSURE = {"standard_name": "air_pressure", "axis": "Z", "positive": "down"}
SEA_DEPTH = {"standard_name": "depth", "axis": "Z", "positive": "down"}
GPS_HEIGHT = {"standard_name": "altitude", "positive": "up"}
GEOPOTENTIAL_HEIGHT = {"standard_name": "geopotential_height", "positive": "up"}
OZONE = {"standard_name": "mole_fraction_of_ozone_in_air"}
CNV_WIDTH = 11
ALIGNED = Splitter(BLANKS[1], " ")
NEAR_TOP = r'(?s)\A(?:[^\n]*\n){0,2}?\s*+"?'


@dataclass(frozen=True)
class Table:
    splitter: Splitter
    names: list[str]
    units: list[str]
    facts: Lines
    rows: Lines
    titles: list[str] = field(default_factory=list)  # the columns' long names


@dataclass(frozen=True)
class Dialect:
    name: str
    signature: str  # a pattern for the beginning of the text
    table: Callable[[str, Lines], Table]
    attrs: Mapping[str, Mapping[str, str]]  # by patterns of the columns' names; each goes to the first that it fits
    needs: tuple[str, ...] = ()  # the facts that every file has
    short_rows: bool = False  # whether a row may end after its last value
    dayfirst: bool | None = None  # where the format fixes the order of a date


def _place(label: str, lines: Lines, pattern: str, what: str, followed_by: int = 0) -> int:
    """The place of the first line that begins with the pattern. At least ``followed_by`` lines must come after it."""
    begins = re.compile(rf'\s*+"?(?:{pattern})', re.IGNORECASE).match
    place = next((k for k, (_, line) in enumerate(lines) if begins(line)), len(lines))
    if place + followed_by >= len(lines):
        raise _cut(label, lines, f"{what} is missing")
    return place


def _cut(label: str, lines: Lines, fault: str) -> FileError:
    return FileError(f"{label}, line {lines[-1][0]}: the file ends, and {fault}. It is cut short or corrupt.")


def _refuse_another(label: str, rest: Lines, pattern: str) -> None:
    if again := [number for number, line in rest if re.match(rf'\s*+"?{pattern}\b', line, re.IGNORECASE)]:
        raise FileError(f"{label}, line {again[0]}: {pattern} comes a second time. Save each table as its own file.")


def _delimited(lines: Lines, place: int) -> tuple[Splitter, list[str]]:
    line = lines[place][1]
    splitter = Splitter("", max(",;\t", key=line.count))
    names = splitter.cells(line)
    return splitter, names[: extent(names)]


def _split_rows(label: str, splitter: Splitter, lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, list[str]]]:
    """The number and the cells of each row. A quoted cell may run over several lines, which are then joined."""
    for number, line in lines:
        rows = [(number, splitter.marked(line))]
        for start, row in continued_row(label, splitter, [(number, line)], lines) if splitter.is_open(line) else rows:
            yield start, SPLIT_ALREADY.cells(row.replace(BREAK, ""))


def _shadoz(label: str, lines: Lines) -> Table:
    """Find a SHADOZ table. Version 5's names, which have blanks and repeat, get the spelling of version 6."""
    place = _place(label, lines, r"time\s+press", "the table", 1)
    units, line = lines[place + 1][1].split(), lines[place][1].strip()
    names = line.split() if len(line.split()) == len(units) else re.sub(r"\b(W|T|I|GPS) (?=\w)", r"\1_", line).split()
    if len(names) != len(units):
        raise FileError(
            f"{label}, line {lines[place][0]}: {len(names)} names stand over {len(units)} units. It is corrupt."
        )
    names = [f"{name}_{unit}" if names.count(name) > 1 else name for name, unit in zip(names, units, strict=True)]
    later = {"Alt": "GeopAlt", "W_Dir": "Wind_Dir", "W_Spd": "Wind_Spd", "T_Pump": "TPump", "I_O3": "O3CellI"}
    later |= {"O3_du": "O3_DU", "GPSLon": "GPS_Lon", "GPSLat": "GPS_Lat"}
    units = [{"du": "DU"}.get(unit, unit) for unit in units]
    return Table(ALIGNED, [later.get(name, name) for name in names], units, lines[:place], lines[place + 2 :])


WOUDC_UNITS = {"Pressure": "hPa", "O3PartialPressure": "mPa", "Temperature": "degC", "WindSpeed": "m s-1"}
WOUDC_UNITS |= {"WindDirection": "degree", "Duration": "s", "GPHeight": "m", "RelativeHumidity": "percent"}
WOUDC_UNITS |= {"SampleTemperature": "degC"}


def _woudc(label: str, lines: Lines) -> Table:
    """Find WOUDC's #PROFILE table, and take the facts from the first #TIMESTAMP, #LOCATION and #PLATFORM."""
    lines = [(number, line) for number, line in lines if not line.lstrip(' "').startswith("*")] or lines

    def first_row(table: str) -> tuple[int, dict[str, str]]:
        place = _place(label, lines, f"#{table}", f"the table #{table}", 2)
        rows = _split_rows(label, _delimited(lines, place + 1)[0], iter(lines[place + 1 :]))
        (_, names), (number, cells) = next(rows), next(rows, (lines[-1][0], []))
        return number, dict(zip(map(str.lower, names), cells, strict=False))

    if "sonde" not in (category := first_row("CONTENT")[1].get("category", "sonde")).lower():
        raise FileError(
            f"{label} holds WOUDC's category {category!r}, and only ozonesondes are read. Use woudc-extcsv."
        )
    (at, when), (placed, where), (named, platform) = map(first_row, ("TIMESTAMP", "LOCATION", "PLATFORM"))
    if "utcoffset" not in when:
        raise FileError(f"{label}, line {at}: #TIMESTAMP has no UTCOffset, so its time is unknown. It is corrupt.")
    offset = re.sub(r"^(?=\d)", "+", when["utcoffset"])
    time = f"{when.get('date', '')} {when['time']} {offset}" if when.get("time") else when.get("date", "")
    facts = [(at, f"time = {time}"), (named, f"station = {platform.get('name') or platform.get('id', '')}")]
    facts += [(placed, f"{key} = {where.get(key, '')}") for key in ("latitude", "longitude")]
    place = _place(label, lines, r"#PROFILE\b", "the table #PROFILE", 1)
    (splitter, names), rows = _delimited(lines, place + 1), lines[place + 2 :]
    end = next((k for k, (_, line) in enumerate(rows) if re.match(r'\s*"?#[A-Z_]{4}', line)), len(rows))
    _refuse_another(label, rows[end:], "#CONTENT")
    units = {name.lower(): unit for name, unit in WOUDC_UNITS.items()}
    return Table(splitter, names, [units.get(name.lower(), "") for name in names], facts, rows[:end])


CNV_NAME = re.compile(r'"?# *name \d+ *= *+([^:]+):([^\[]*+)(?:\[(.*\]).*)?')


def _sea_bird(label: str, lines: Lines) -> Table:
    """Find a Sea-Bird table, which follows *END*. The header has a "# name" line for each column."""
    end = _place(label, lines, r"\*END\*", "*END*")
    header, rows, text = lines[:end], lines[end + 1 :], "\n".join(line for _, line in lines[:end])
    columns = [match for _, line in header if (match := CNV_NAME.fullmatch(line))]
    if not columns or re.search(r"# *file_type *= *binary", text):
        raise FileError(
            f"{label} is Sea-Bird's, but not converted to text. Make an ASCII .cnv with SBE Data Processing."
        )
    if (stated := re.search(r"# *nvalues *= *(\d{1,18})", text)) and len(rows) < int(stated[1]):
        raise _cut(label, lines, f"it has {len(rows):,} of the {int(stated[1]):,} rows that 'nvalues' states")
    names, titles = [match[1] for match in columns], [match[2].strip(' \t,;"') for match in columns]
    units = [(match[3] or "").rpartition(", ")[2].partition("]")[0].rstrip() for match in columns]
    names = [f"{name}_{k}" if name in names[:k] else name for k, name in enumerate(names)]

    def parted(row: str) -> str:  # a number that fills its column touches the one before
        is_fixed = len(row := row.rstrip()) == CNV_WIDTH * len(names) and len(row.split()) < len(names)
        return " ".join(row[k : k + CNV_WIDTH] for k in range(0, len(row), CNV_WIDTH)) if is_fixed else row

    return Table(ALIGNED, names, units, header, [(n, parted(row)) for n, row in rows], titles)


def _whp(label: str, lines: Lines) -> Table:
    """Find a WHP-Exchange table, which has a line of names and one of units, and ends at END_DATA."""
    lines = [(number, line) for number, line in lines if not line.lstrip(' "').startswith("#")] or lines
    end = _place(label, lines, "END_DATA", "END_DATA")
    _refuse_another(label, lines[end + 1 :], "END_DATA")
    place = _place(label, lines[: end + 1], r"(?!.*=).*\bCTDPRS\b", "the line of column names", 1)
    splitter, names = _delimited(lines, place)
    facts = [*lines[:place], (0, "missing value = -999")]
    return Table(splitter, names, splitter.cells(lines[place + 1][1]), facts, lines[place + 2 : end])


def _castaway(label: str, lines: Lines) -> Table:
    """Find a CastAway table, which follows the lines that begin with %, and any title of a single cell."""
    lines = lines[_place(label, lines, r"%\sDevice", "the header") :]
    place = _place(label, lines, r'[^%"\s][^,;\t]*+[,;\t" ]++\w', "the table")
    return Table(*_delimited(lines, place), [], lines[:place], lines[place + 1 :])


def _sippican(label: str, lines: Lines) -> Table:
    """Find an XBT's table. MK21 lists the columns as Field1, Field2 and so on; WinMK21 parts them with dashes."""
    lines = [(number, line.strip(' \t,;"')) for number, line in lines]
    names = [match[1] for _, line in lines if (match := re.fullmatch(r"Field\d+\s*:\s*(.+)", line))]
    if names:
        place = _place(label, lines, r"//\s*Data$", "the line // Data")
    else:
        place = _place(label, lines, r"[^/:]*Depth \(\w+\)\s+-", "the line of column names")
        names = re.split(r"\s+-\s+", lines[place][1])
    # A memo is free text, and says nothing sure of the launch.
    facts = [(n, line) for n, line in lines[:place] if re.match(r"((Date|Time) of Launch|L\w+itude)\s*:", line)]
    return Table(ALIGNED, names, [], facts, [(n, row) for n, row in lines[place + 1 :] if not row.startswith("//")])


PLACED = ("time", "latitude", "longitude")
DIALECTS = (
    Dialect(
        "SHADOZ",
        r"SHADOZ Version\s*:",
        _shadoz,
        {"press": AIR_PRESSURE, "o3_ppmv": OZONE, "gps_?alt": GPS_HEIGHT, "geopalt": GEOPOTENTIAL_HEIGHT},
        (*PLACED, "missing"),
    ),
    Dialect("WOUDC", r'#CONTENT[\s",;]*\n', _woudc, {"pressure": AIR_PRESSURE}, ("time",), short_rows=True),
    Dialect("Sea-Bird", NEAR_TOP + r"\*.*?(Sea-Bird\sSBE|#\snquan\s*=)", _sea_bird, {"pr([ds]?m)?": SEA_PRESSURE}),
    Dialect(
        "WHP-Exchange",
        # In lower case these words could head anyone's table, so the date of the file's stamp must follow.
        NEAR_TOP + r'((CTD|BOTTLE)\b.*?\n[\w",;\t ]*EXPOCODE|(?i:(ctd|bottle)[",;\t]+\d{8}.*?\n[\w",;\t ]*expocode))',
        _whp,
        {"ctdprs": SEA_PRESSURE, "depth": {"standard_name": "sea_floor_depth_below_sea_surface"}},
    ),
    Dialect("CastAway", NEAR_TOP + r"% Device\b.*?% Cast time", _castaway, {"pressure": SEA_PRESSURE}, ("time",)),
    Dialect(
        "Sippican EDF",
        NEAR_TOP + r"//[^\n]*EXPORT\sDATA\sFILE",
        _sippican,
        {"depth": SEA_DEPTH},
        ("time",),
        dayfirst=False,
    ),
)


def dialect_of(beginning: str) -> Dialect | None:
    return next((dialect for dialect in DIALECTS if re.search(dialect.signature, beginning)), None)
