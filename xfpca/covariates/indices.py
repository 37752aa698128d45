"""Read indices in time, such as ENSO, from a text table: dated columns, or NOAA's rows of years by months."""

import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from xfpca.errors import FileError
from xfpca.readers.numbers import CERTAIN_CODES, RARER_CODES, USUAL_CODES, is_missing, looks_numeric
from xfpca.readers.text import texts, with_encoding

LONGEST_LINE = 2**16
MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
PARTS = {"year": "year|yr|yyyy", "month": "month|mon|mo|mm", "day": "day|dy|dd"}
DATE_NAME = r".*(date|time|year).*|month|day"
ISO_START = r"\d{4}[-/]\d\d?\b.*"
ROW = r'[\s"]*(\d|.*[,;\t|][\s"]*\d{4}([-/]\d|[,;\t|"]|$))'
HEADING = re.compile(r"(.+?)\s*[(\[](.*)[)\]]")
FORMS = "Give a heading for each column, and dates such as 2012-01-15 or 2012-01, or columns 'year' and 'month'."


def read_indices(path: Path) -> xr.Dataset:
    """A variable on ``time`` for each column, or one named after the file for a table of years by months."""
    members = texts(path)
    if len(members) != 1:
        raise FileError(f"{path} holds {len(members)} files. Unpack it, and name the table of indices.")
    content = "".join(piece for _, piece in with_encoding(members[0], None)[0].pieces(LONGEST_LINE))
    lines = [line for line in content.splitlines() if line.strip(' \t,;"\x1a') and not re.match(r'\s*"?#|sep=', line)]
    if len(lines) < 2 or "\0" in content:
        raise FileError(f"{path} is not NetCDF, Zarr or a table with rows. Download or copy it again.")
    dated = [line for line in lines if re.search(r"\d", line)] or lines
    separator = next((mark for mark in ";\t|," if sum(mark in line for line in dated) > len(dated) / 2), r"\s+")
    table = _years_by_months(lines, separator, path)
    if table is None:
        table = _columns(lines, separator, path)
    if table.index.has_duplicates:
        raise FileError(f"{path} has several rows for {table.index[table.index.duplicated()][0]}. Keep one of them.")
    if table.empty:
        raise FileError(f"{path} has no values beside its dates. {FORMS}")
    ds = xr.Dataset(coords={"time": table.index.to_numpy()})
    for heading, words in table.items():
        parts = HEADING.fullmatch(str(heading))
        name, units = parts.groups() if parts and parts[1] not in {*ds.variables, *table} else (heading, "")
        ds[name] = "time", _values(words, path), {"units": units} if units else {}
    return ds.sortby("time")


def _years_by_months(lines: list[str], separator: str, path: Path) -> pd.DataFrame | None:
    """The index in a table with a row for each year and a column for each month; None for any other table.

    In NOAA's files, the span of years may come before the table, and the missing code and some notes after it.
    """
    # NOAA's fixed columns leave no blank before a code such as -999.9.
    blanks = r"\s+|(?<=\d)(?=-\d)" if separator == r"\s+" else re.escape(separator)
    rows = [[cell.strip(' "') for cell in re.split(blanks, line.strip())] for line in lines]
    years = [k for k, row in enumerate(rows) if re.fullmatch(r"\d{4}", row[0])]
    full = [k for k in years if len(rows[k]) >= 13]
    if not full:
        return None
    heading = rows[full[0] - 1] if full[0] else []
    is_named = [cell[:3].lower() for cell in heading[-len(rows[full[0]]) + 1 :][:12]] in (
        list(MONTHS),
        [str(month + 1) for month in range(12)],
    )
    if not is_named and (
        len(rows[full[0]]) != 13 or (len(heading) == 13 and re.fullmatch(PARTS["year"], heading[0].lower()))
    ):
        return None
    last = full[-1] + (full[-1] + 1 in years)  # the year that is still running may be short
    for k in range(full[0], last):
        if k in years and k not in full:
            raise FileError(f"{path}: the year {rows[k][0]} lacks some months. Write -999 for each that is missing.")
    kept = [rows[k] for k in years if full[0] <= k <= last]
    cells = {f"{row[0]}-{month:02}": cell for row in kept for month, cell in enumerate(row[1:13], 1)}
    if len({row[0] for row in kept}) < len(kept):
        raise FileError(f"{path} holds some years twice, as if it had several tables. Keep one of them.")
    words = pd.Series(cells)
    if last + 1 < len(rows) and len(code := rows[last + 1]) == 1 and looks_numeric(code[0]):
        words = words.mask(_numbers(words) == _numbers(pd.Series(code))[0], "")
    return words.set_axis(pd.to_datetime(words.index)).to_frame(path.name.partition(".")[0])


def _columns(lines: list[str], separator: str, path: Path) -> pd.DataFrame:
    # The headings are on the line before the first row of data. Titles may come before.
    first = next((k for k, line in enumerate(lines) if k and re.match(ROW, line)), 1)
    lines = lines[first - 1 :]
    try:
        table = pd.read_csv(io.StringIO("\n".join(lines)), sep=separator, header=None, dtype=str, na_filter=False)
    except ValueError as error:
        raise FileError(
            f"{path} cannot be read as a table ({str(error).strip()}). Give each row as many cells as the heading, "
            "and begin notes with #."
        ) from error
    table = table.apply(lambda column: column.str.strip())
    table = table.loc[:, (table != "").any()]
    headings, table = table.iloc[0], table.iloc[1:]
    if headings.duplicated().any() or all(re.fullmatch(r"[-+\d.,/: ]*", heading) for heading in headings):
        raise FileError(f"{path} lacks headings, or has one twice. {FORMS}")
    table = table.set_axis(list(headings), axis=1)
    dates, used = _dates(table, path)
    if dates.isna().any():
        words = " ".join(table[used][dates.isna()].iloc[0])
        raise FileError(f"{path}: {words!r} under {used} is not a date with its year first. {FORMS}")
    spent = [
        name for name in table if name in used or re.fullmatch("|".join([*PARTS.values(), "time", ""]), name.lower())
    ]
    return table.drop(columns=spent).set_axis(pd.DatetimeIndex(dates))


def _dates(table: pd.DataFrame, path: Path) -> tuple[pd.Series, list[str]]:
    """Each row's date, which is NaT if it cannot be read, and the names of the columns that hold the dates."""
    for name, words in table.items():
        if words.str.fullmatch(ISO_START).mean() > 0.5:
            dates = pd.to_datetime(words, format="ISO8601", utc=True, errors="coerce")
            return dates.dt.tz_localize(None), [str(name)]
    named = {part: name for part, pattern in PARTS.items() for name in table if re.fullmatch(pattern, name.lower())}
    if {"year", "month"} <= named.keys():
        parts = {part: _numbers(table[name]) for part, name in named.items()}
        spelled = table[named["month"]].str[:3].str.lower().map({month: k + 1 for k, month in enumerate(MONTHS)})
        parts["month"] = parts["month"].fillna(spelled)
        return pd.to_datetime(pd.DataFrame({"day": 1} | parts), errors="coerce"), list(named.values())
    name = next((name for name in table if re.fullmatch(DATE_NAME, name.lower())), named.get("year"))
    if name is None:
        raise FileError(f"{path} has no column of dates among {list(table)}. {FORMS}")
    for pattern, form in ((r"\d{6}", "%Y%m"), (r"\d{8}", "%Y%m%d")):
        if table[name].str.fullmatch(pattern).all():
            return pd.to_datetime(table[name], format=form, errors="coerce"), [name]
    return _from_years(_numbers(table[name])), [name]


def _from_years(years: pd.Series) -> pd.Series:
    """Dates from decimal years. Twelfths are read as months, although 2012.083 falls just short of 1 February."""
    known = years.between(1000, 3000)
    months = (years.where(known, 1970).to_numpy() - 1970) * 12
    for shift in (0, 0.5):
        if np.abs(months - shift - np.rint(months - shift)).max() < 0.1:
            return pd.Series(np.rint(months - shift).astype("M8[M]").astype("M8[s]"), years.index).where(known)
    start, end = ((months // 12 + k).astype("M8[Y]").astype("M8[s]") for k in (0, 1))
    return pd.Series(start + (end - start) * (months / 12 % 1), years.index).where(known)


def _numbers(words: pd.Series) -> pd.Series:
    plain = words.str.replace("\u2212", "-").str.replace(",", ".")
    return pd.to_numeric(plain, errors="coerce").astype(float)


def _values(words: pd.Series, path: Path) -> np.ndarray:
    """A column as numbers with NaN for the missing ones, or else as the labels of a category with None."""
    numbers, missing = _numbers(words), (words == "") | words.map(is_missing).astype(bool)
    strays = words[numbers.isna() & ~missing]
    if len(strays) > numbers.count():
        return np.where(missing, np.array(None), words.to_numpy(object))
    if len(strays):
        raise FileError(
            f"{path}: {strays.iloc[0]!r} under {words.name!r}, at {strays.index[0]:%Y-%m-%d}, is not a number. "
            "Correct it, or leave the cell empty."
        )
    commas = words[words.str.contains(",")]
    if len(commas) and commas.str.fullmatch(r"-?[1-9]\d{0,2},\d{3}").all():
        raise FileError(
            f"{path}: the comma in {commas.iloc[0]!r} may mark decimals or thousands. "
            "Save the numbers with a decimal point, and without groups."
        )
    numbers = numbers.mask(numbers.isin([*USUAL_CODES, *CERTAIN_CODES]))
    # A code such as 999.9 may be a true pressure, so it is missing only if it lies far from the other values.
    rare = numbers.isin([*RARER_CODES, -9.9, -9.99, 99.9, 99.99])
    low, high = numbers[~rare].min(), numbers[~rare].max()
    return numbers.mask(rare & ~numbers.between(low - (high - low) / 2, high + (high - low) / 2)).to_numpy()
