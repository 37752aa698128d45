"""The measured profiles that a command is given."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from inspect import signature
from pathlib import Path
from typing import Any

import xarray as xr

from xfpca.cli.covariates import covariates
from xfpca.errors import ArgumentError, DataError, FileError, XfpcaError
from xfpca.layouts.candidates import as_spelled, listing
from xfpca.readers.dispatch import open_profiles
from xfpca.results.storage import is_fit
from xfpca.sea_floor.reading import variables_in

SPELLING = list(signature(open_profiles).parameters)[1:]
TRUE, FALSE = ["true", "True", "TRUE"], ["false", "False", "FALSE", ""]
BARE = "For the packaged relief, put --sea-floor after the files."


@contextmanager
def measurements(paths: Sequence[Path], keywords: dict[str, Any]) -> Iterator[tuple[xr.Dataset, dict[str, Any]]]:
    """The opened files, and the keywords that remain for the call on them."""
    keywords = dict(keywords)
    with open_profiles(paths, **{name: keywords.pop(name, None) for name in SPELLING}) as ds:
        if is_fit(ds):
            raise DataError(f"{paths[0]} is a fit, not measured profiles. Give the files that hold the measurements.")
        if (name := as_spelled(ds, keywords.get("where"))) is not None:
            keywords["where"] = _mask(ds, name)
            if name in ds.data_vars and keywords.get("variable") is None:
                ds = ds.drop_vars(name)  # or it might be taken for a second measured variable
        with covariates(keywords.pop("covariates", ()), ds) as given:
            yield ds, keywords | ({"covariates": given} if given else {})


def relief_named(keywords: dict[str, Any], paths: Sequence[Path]) -> list[Path]:
    """The file after ``--sea-floor``, if any. A bare flag before a list of files would take the first for a relief."""
    if not isinstance(typed := keywords.get("sea_floor"), str):
        return []
    relief = Path(typed).expanduser().resolve()
    try:
        names = variables_in(typed)
    except XfpcaError as error:
        raise ArgumentError(f"{error} {BARE}") from error
    with suppress(DataError, FileError):  # the first file holds no relief, so the two are not of one kind
        if relief not in map(Path.resolve, paths) and len(names) > 1 and names == variables_in(paths[0]):
            raise ArgumentError(f"--sea-floor took {typed}, which has the same variables as {paths[0]}. {BARE}")
    return [relief]


def _mask(ds: xr.Dataset, name: str) -> xr.Variable:
    """Neither NetCDF nor CSV has a boolean type, so 1 and 0, or the words, stand for one."""
    if name not in ds.variables:
        raise ArgumentError(
            f"--where takes the name of a boolean variable, not an expression, and there is no {name!r}. "
            f"The variables are {listing(list(ds.variables))}."
        )
    values = ds[name]
    if values.dtype.kind == "b":
        return values.variable
    true, false = ([1], [0]) if values.dtype.kind in "iuf" else (TRUE, FALSE)
    if values.dtype.kind in "Mm" or not (values.isin([*true, *false]) | values.isnull()).all():
        raise ArgumentError(
            f"--where takes a boolean variable, but {name!r} holds more than true and false, or 1 and 0."
        )
    return values.isin(true).variable
