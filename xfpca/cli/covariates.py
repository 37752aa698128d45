"""``--covariates`` and ``--steps``, as they are typed."""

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
    """All that may be read, which no output may replace."""
    return [file for text in typed for file in _matches(_path_and_names(text)[0])]


@contextmanager
def covariates(typed: Sequence[str], ds: xr.Dataset | None = None) -> Iterator[list[Any] | None]:
    """As the library takes them, with their files open. Names are those of ``ds``."""
    with ExitStack() as stack:
        yield [each for text in typed for each in _meant(text, ds, stack)] or None


def _meant(text: str, ds: xr.Dataset | None, stack: ExitStack) -> list[Any]:
    if ds is not None and text in ds.variables:
        return [text]
    path, names = _path_and_names(text)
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


def _path_and_names(text: str) -> tuple[str, list[str]]:
    """A path may itself hold a colon."""
    path, _, names = text.rpartition(":")
    is_split = path and not _matches(text) and not re.search(r"[/\\]", names)
    return (path, items([names])) if is_split else (text, [])


def _matches(path: str) -> list[Path]:
    with suppress(FileError, ArgumentError):
        return list(files_named(path))
    return []


def steps(typed: Sequence[str]) -> list[float | str] | dict[str, list[float | str]]:
    """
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
