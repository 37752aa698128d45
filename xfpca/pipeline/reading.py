"""What every public call that passes over data has in common."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

import xarray as xr

from xfpca.blocks.process import one_blas_thread
from xfpca.blocks.progress import stage
from xfpca.blocks.running import tidily
from xfpca.errors import DataError, warn
from xfpca.layouts import Selection, Source, read
from xfpca.model.data import Data, prepare
from xfpca.model.survey import Survey, survey
from xfpca.results.schema import Subject
from xfpca.results.state import is_fit

P = ParamSpec("P")
R = TypeVar("R")


def computing(call: Callable[P, R]) -> Callable[P, R]:
    """Run with one BLAS thread, and leave nothing behind on a scheduler."""

    @wraps(call)
    def wrapped(*args: P.args, **keywords: P.kwargs) -> R:
        with one_blas_thread, tidily():
            return call(*args, **keywords)

    return wrapped


def read_profiles(ds: xr.Dataset, selection: Selection) -> Source:
    if is_fit(ds) and selection.variable not in tuple(ds.variables):
        raise DataError("This Dataset is a fit, not measured profiles. Use the Dataset that holds the measurements.")
    return read(ds, selection)


def look_at(source: Source) -> Survey:
    """One pass over the points, with a warning if the file calls some of them bad."""
    stage("Surveying the points")
    found = source.blocks.total(survey)
    if found.suspect:
        warn(
            f"The file's own quality flags mark {found.suspect:,} points of {source.name!r} as bad, and they are being "
            f"used. Name the flags to keep, as in good_flags={source.likely_good}."
        )
    return found


def prepared(ds: xr.Dataset, selection: Selection) -> tuple[Source, Subject, Data]:
    source = read_profiles(ds, selection)
    subject = Subject.of(source, selection.scale)
    return source, subject, prepare(source.blocks, look_at(source), source.name, selection.scale, selection.domain)
