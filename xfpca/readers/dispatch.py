"""Find the files, tell their format by their content, and hand them to its reader."""

import glob
import os
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import xarray as xr

from xfpca.errors import ArgumentError, FileError
from xfpca.readers import igra2, netcdf, sheets, table, zarr_store
from xfpca.readers.spelling import Spelling
from xfpca.readers.text import texts
from xfpca.readers.wanted import Wanted

PathLike = str | os.PathLike[str]


@dataclass(frozen=True)
class Format:
    """One kind of file. The path may be a folder, and ``open`` makes one Dataset of all its paths."""

    name: str
    recognises: Callable[[Path], bool]
    open: Callable[[Sequence[Path], Any], xr.Dataset]
    is_lazy: bool = False  # ``open`` then takes what is `Wanted`, and otherwise the `Spelling` of text


# The first that recognises a path reads it, so formats with a signature come before those without.
FORMATS = (
    Format("NetCDF", netcdf.recognises, netcdf.open_files, is_lazy=True),
    Format("Zarr", zarr_store.recognises, zarr_store.open_files, is_lazy=True),
    Format("IGRA2 sounding text", igra2.recognises, lambda paths, _: igra2.open_files(paths)),
    Format("a workbook or Parquet", sheets.recognises, sheets.open_files),
    Format("a table of text", lambda path: not _foreign(path) and table.recognises(path), table.open_files),
)
# How the formats that are not read begin, once out of zip or gzip, and what to do with each.
FOREIGN = {
    rb"(.{0,80}\n)?GRIB...[\1\2]": "GRIB. Open it with xarray and cfgrib, and use .fpca on that",
    rb"(.{0,80}\n)?BUFR...[\2-\4]": "BUFR. Read it with pdbufr, and save the table as CSV",
    rb"\x0e\x03\x13\x01": "HDF4. Convert it to NetCDF with h4tonccf, or read it with pyhdf",
    rb"MATLAB \d\.\d MAT": "a MATLAB file. Read it with scipy.io.loadmat or h5py, and use .fpca on a Dataset of it",
    rb"SQLite format 3\0": "SQLite. Export its table as CSV; for RBR's .rsk, with Ruskin or pyRSKtools",
    rb"ARROW1|\x93NUMPY|\x80[\2-\5]|RD[XA]\d\n|X\n\0\0": "saved from Python or R. Export it as CSV or Parquet",
    rb"\* Sea-Bird.*\*END\*\s+[0-9A-F]{12}": "raw Sea-Bird data. Convert it to .cnv with SBE Data Processing",
    rb"\* Sea-Bird.*\n +Bottle +Date": "a Sea-Bird bottle summary. Open the cast's .cnv, or use ctd.from_btl",
    rb"([^\n]*\n)? *\d+ +(1001|[1-4][0-3][126]0) *\r?\n *[A-Za-z][^\d\n]*\n": "NASA Ames. Convert it with nappy",
    rb"(?i)\W{0,9}<(!doctype|html|\?xml)": "HTML or XML. If a download failed, repeat it; if not, get it as CSV",
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"': "JSON. If a download failed, repeat it; if not, make it CSV with pandas",
    rb"%PDF-|\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*": "a PDF or an image. Ask its source for the data as CSV",
    rb".{257}ustar[ \0]|BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!|\(\xb5/\xfd": "tar or a like archive. Unpack it",
    rb"CDF[\1\2\5]|\x89HDF|PAR1\x15|PK\x03\x04|\xd0\xcf\x11\xe0|\x1f\x8b": "packed, and not text. Unpack it",
}


def open_profiles(
    paths: PathLike | Iterable[PathLike],
    *,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    missing: str | float | Iterable[str | float] | None = None,
    wide: bool | None = None,
    argo: Literal["best"] | None = None,
    region: Sequence[float] | None = None,
    dates: Sequence[Any] | None = None,
) -> xr.Dataset:
    """Open one file of profiles, or several as one Dataset.

    The format is told by the content, whatever the name: NetCDF, Zarr, IGRA2, SHADOZ, WOUDC, Sea-Bird, WHP-Exchange,
    CastAway, Sippican's XBT files, Ocean Data View's spreadsheets, or a long or wide table in text, a workbook or
    Parquet (a file, or a partitioned folder). Text may be in zip or gzip. The keywords from ``encoding`` to ``wide``
    apply to tables only, and are needed only where an error asks for them.

    Parameters
    ----------
    paths : path, glob pattern, or a list of them
        Local files of one format. A list keeps its order, and a pattern's matches are sorted by name.
    encoding : str, optional
        The code page of text that is neither Unicode nor Windows-1252, such as ``"cp1250"``. A byte-order mark
        overrides it.
    separator : str, optional
        The character between cells. ``" "`` stands for any run of blanks.
    decimal : {".", ","}, optional
        The decimal mark. The other one may group thousands.
    dayfirst : bool, optional
        Whether 01/02/2024 is the first of February.
    missing : str, number, or a list of them, optional
        More words and numbers that mean a missing value. An empty list keeps codes such as -999 as data.
    wide : bool, optional
        Whether the numbers in column names such as ``temp_1`` and ``temp_2`` are levels, with a row for each profile.
    argo : {"best"}, optional
        Gives Argo's adjusted values where the data mode is A or D and the raw ones elsewhere, under the plain names:
        ``TEMP``, ``TEMP_QC`` and ``TEMP_ERROR``. Only primary profiles with a good time and position are kept. A fit
        then uses the points flagged 1, 2, 5 or 8, unless it is given ``good_flags``.
    region : (west, east, south, north), optional
        Keeps the profiles in this box, in degrees. It runs eastward, so ``(170, -170, -10, 10)`` spans the date line.
    dates : (first, last), optional
        Keeps the profiles of this span, both ends included. ``"2023-06"`` as the last includes all of June, and None
        leaves an end open.

    Returns
    -------
    xarray.Dataset
        One NetCDF file keeps its layout. Several become one CF ragged Dataset, in which a file that holds a single
        launch is one profile. Both are lazy, and ``close()`` closes the files. The rest is read into memory:
        soundings and casts as CF contiguous ragged profiles, and a long table with a variable on ``row`` for each
        column. The attributes ``profiles_left_out_<cause>`` count what ``argo``, ``region`` and ``dates`` left out.

    Raises
    ------
    DataError
        If ``argo``, ``region`` and ``dates`` leave no profile.
    FileError
        If a file is missing, damaged, ambiguous, of an unknown format, or does not go with the others.
    LimitError
        If text unpacks to more than 2 GiB, or has an overlong line or too many columns.

    Examples
    --------
    >>> import tempfile
    >>> import xfpca
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     for seed in (1, 2):
    ...         xfpca.simulate(50, seed=seed, truth=False).to_netcdf(f"{folder}/site{seed}.nc")
    ...     with xfpca.open_profiles(f"{folder}/site*.nc") as ds:
    ...         ds.sizes["profile"]
    100
    """
    spelling = Spelling.checked(encoding, separator, decimal, dayfirst, missing, wide)
    wanted, files = Wanted.checked(argo, region, dates), files_named(paths)
    formats = [_format_of(path) for path in files]
    for path, other in zip(files, formats, strict=True):
        if other != formats[0]:
            raise FileError(f"{files[0]} is {formats[0].name}, but {path} is {other.name}. Open one format at a time.")
    if formats[0].is_lazy:
        return formats[0].open(files, wanted)
    return wanted.of_all(wanted.of_each({files[0]: formats[0].open(files, spelling)})[files[0]])


def files_named(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    """The files that the paths and patterns name, in order. A file named twice is an error."""
    given = list(paths) if isinstance(paths, Iterable) and not isinstance(paths, str | bytes) else [paths]
    if not given:
        raise ArgumentError("The list of files is empty. If it came from a pattern, check the folder and the pattern.")
    files: dict[Path, Path] = {}
    for path in (match for entry in given for match in _matches(entry)):
        if path.resolve() in files:
            raise ArgumentError(f"{path} is given twice, which would count its profiles twice. Give each file once.")
        files[path.resolve()] = path
    return list(files.values())


def _matches(entry: object) -> list[Path]:
    if not isinstance(entry, str | os.PathLike):
        raise ArgumentError(f"open_profiles takes a path, a pattern or a list of them, not {type(entry).__name__}.")
    if "://" in str(entry):
        raise FileError(f"{entry} is not a local file. Download it first, or open it with xarray.open_dataset.")
    try:
        path = Path(entry).expanduser()
        if path.exists():
            return [path]
        matches = sorted(glob.glob(str(path), recursive=True))  # noqa: PTH207 (Path.glob takes no absolute pattern)
    except (OSError, RuntimeError, ValueError) as error:
        raise FileError(f"{entry} cannot be read ({error}). Check the path.") from error
    if not matches:
        raise FileError(f"No file matches {entry}. Check the path; the working folder is {Path.cwd()}.")
    return [Path(match) for match in matches]


def _foreign(path: Path) -> str | None:
    """What the file is and what to do with it, if it is of a known format that is not read."""
    members = texts(path) if path.is_file() else []
    if any(text.label.endswith("([Content_Types].xml)") for text in members):
        return "an Office document other than .xlsx. Export its table as CSV"
    start = members[0].first_bytes(2**15) if members else b""
    return next((advice for pattern, advice in FOREIGN.items() if re.match(pattern, start, re.DOTALL)), None)


def _format_of(path: Path) -> Format:
    try:
        for candidate in FORMATS:
            if candidate.recognises(path):
                return candidate
    except OSError as error:
        raise FileError(f"{path} cannot be read ({error.strerror}). Check its permissions.") from error
    if path.is_dir():
        raise FileError(f"{path} is a folder. Give a pattern for the files in it, such as '{path / '*.nc'}'.")
    if path.stat().st_size == 0:
        raise FileError(f"{path} is empty. Download or copy it again.")
    advice = (
        _foreign(path) or "of an unknown format. Unpack it, or read it into an xarray Dataset and use .fpca on that"
    )
    raise FileError(f"{path} does not begin like NetCDF, IGRA2 text or a table: it is {advice}.")
