"""Converts what is typed after ``--covariates`` and ``--steps`` to the keywords of the same names."""

import re
from collections.abc import Collection, Hashable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import xarray as xr

from xfpca.cli.values import items
from xfpca.cli.variables import number_or_name
from xfpca.covariates.files import opened
from xfpca.errors import ArgumentError, FileError
from xfpca.layouts.candidates import listing
from xfpca.readers.dispatch import files_named


def files_of(typed: Sequence[str]) -> list[Path]:
    """The existing files among flags that take PATH or PATH:NAME. No output may replace them."""
    return [file for text in typed for file in _matches(path_and_names(text)[0])]


@contextmanager
def covariates(typed: Sequence[str], ds: xr.Dataset | None = None) -> Iterator[list[Any] | None]:
    """The keyword ``covariates``, with its files open. A plain name is that of a variable in ``ds``."""
    with ExitStack() as stack:
        yield [covariate for text in typed for covariate in _parsed(text, ds, stack)] or None


def _parsed(text: str, ds: xr.Dataset | None, stack: ExitStack) -> list[Any]:
    """What one --covariates stands for: variables of ``ds``, a Dataset from a file, or NAME=VALUE."""
    if ds is not None and text in ds.variables:
        return [text]
    path, names = path_and_names(text)
    name, _, value = text.partition("=")
    if not _matches(path) and name and value and not re.search(r"[/\\]", text):
        return [{name: number_or_name(value)}]
    if _matches(path) or Path(path).suffix:
        table = stack.enter_context(opened(path))
        return [table.drop_vars(_unwanted(table.data_vars, names, path))]
    if ds is None:
        raise ArgumentError(f"--covariates {text} is not a file. Give a file, or one value as in {text}=1.")
    return items([text])


def _unwanted(offered: Collection[Hashable], names: Sequence[str], path: str) -> list[Hashable]:
    if absent := [name for name in names if name not in offered]:
        raise ArgumentError(f"--covariates names {absent[0]!r}, but {path} has only {listing(list(offered))}.")
    return [name for name in offered if names and name not in names]


def path_and_names(text: str) -> tuple[str, list[str]]:
    """Split PATH:NAME,NAME. A path may itself hold a colon."""
    path, _, names = text.rpartition(":")
    is_split = path and not _matches(text) and not re.search(r"[/\\]", names)
    return (path, items([names])) if is_split else (text, [])


def _matches(path: str) -> list[Path]:
    with suppress(FileError, ArgumentError):
        return list(files_named(path))
    return []


def steps(typed: Sequence[str]) -> list[float | str] | dict[str, list[float | str]]:
    """The dates of the steps, for all series or by series.

    >>> steps(["2012-01-01,2015-06-01"]), steps(["a=2012-01-01", "b=3.5"])
    (['2012-01-01', '2015-06-01'], {'a': ['2012-01-01'], 'b': [3.5]})
    """
    by_series: dict[str, list[float | str]] = {}
    for text in typed:
        series, _, dates = text.rpartition("=")
        for date in map(number_or_name, items([dates])):
            if isinstance(date, str) and not re.match(r"\d{4}", date):
                raise ArgumentError(f"--steps takes dates, year first as in 2012-01-31, not {date!r}.")
            by_series.setdefault(series, []).append(date)
    if "" in by_series and len(by_series) > 1:
        raise ArgumentError("--steps takes dates for all series, or SERIES=DATE for each, but not both.")
    return by_series.get("", by_series)
