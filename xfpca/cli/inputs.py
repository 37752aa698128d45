"""Opens the files that a command is given: measured profiles, and saved fits."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from inspect import signature
from pathlib import Path
from typing import Any

import xarray as xr

from xfpca.cli import flags, variables
from xfpca.cli.covariates import covariates
from xfpca.errors import ArgumentError, DataError, FileError, XfpcaError
from xfpca.layouts.candidates import as_spelled, listing
from xfpca.readers.dispatch import files_named, open_profiles
from xfpca.results.storage import is_fit
from xfpca.sea_floor.reading import variables_in

OPENING = list(signature(open_profiles).parameters)[1:]
OF_POINTS = ("variable", "where", "good_flags", "domain")
ROLES = ("level", "time", "profile", "series", "latitude", "longitude")
TRUE, FALSE = ["true", "True", "TRUE"], ["false", "False", "FALSE", ""]
BARE = "For the packaged relief, put --sea-floor after the files."


def one_fit(pattern: str) -> Path:
    if len(paths := files_named(pattern)) > 1:
        raise ArgumentError(f"{pattern} matches {len(paths)} files. Give one fit.")
    return paths[0]


@contextmanager
def open_fit(path: Path) -> Iterator[xr.Dataset]:
    with open_profiles(path) as fit:
        if not is_fit(fit):
            raise DataError(f"{path} is not a fit. Give the output of 'xfpca fit' first, and then any other files.")
        yield fit


@contextmanager
def measurements(
    paths: Sequence[Path], typed: Mapping[str, Any], for_fit: bool = False
) -> Iterator[tuple[xr.Dataset, dict[str, Any]]]:
    """Open files of profiles as the ``typed`` flags say, and give the keywords that remain for the call on them.

    With ``for_fit``, the profiles are to be given to a saved fit, so -v may also be FITTED=NAME_IN_FILE.
    """
    keywords = flags.keywords(typed)
    with open_profiles(paths, **{name: keywords.pop(name) for name in OPENING if name in keywords}) as ds:
        if is_fit(ds):
            raise DataError(f"{paths[0]} is a fit, not measured profiles. Give the files that hold the measurements.")
        if for_fit and "variable" in keywords:
            keywords["variable"] = variables.to_read(typed["variable"], ds.variables)
        if (name := as_spelled(ds, keywords.get("where"))) is not None:
            keywords["where"] = _mask(ds, name)
            if name in ds.data_vars and "variable" not in keywords:
                ds = ds.drop_vars(name)  # or it might be taken for a second measured variable
        if "derive" in keywords:
            ds = _with_derived(ds, keywords)
        elif unused := keywords.keys() & flags.THRESHOLDS:
            raise ArgumentError(f"{min(unused)}= goes with --derive. Give that too, or leave it out.")
        with covariates(keywords.pop("covariates", ()), ds) as opened:
            yield ds, keywords | ({"covariates": opened} if opened else {})


def _with_derived(ds: xr.Dataset, keywords: dict[str, Any]) -> xr.Dataset:
    """Add the quantity of --derive to the data, and change the ``keywords`` so that they read it."""
    points = {name: keywords.pop(name) for name in (*OF_POINTS, *flags.THRESHOLDS) if name in keywords}
    roles = {name: keywords[name] for name in ROLES if name in keywords}
    values = ds.fpca.derive(keywords.pop("derive"), **points, **roles)
    keywords["variable"] = values.name
    if set(values.dims) <= set(ds.dims):
        return ds.assign({values.name: values})
    # A table has no dimension for its profiles. The values come with labels, under the usual names.
    for role in roles.keys() - {"latitude", "longitude"}:
        del keywords[role]
    return values.to_dataset()


def relief_named(typed: str | None, paths: Sequence[Path]) -> list[Path]:
    """The file after ``--sea-floor``, if any. A bare flag before a list of files would take the first for a relief."""
    if not typed:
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
    """The boolean mask of --where. Neither NetCDF nor CSV has a boolean type, so 1 and 0, or words, stand for one."""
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
