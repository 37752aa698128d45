"""Reading the profiles of a call, with a warning for each flaw."""

from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from xfpca.blocks.passes import Blocks
from xfpca.blocks.progress import stage
from xfpca.correlation.choice import Request
from xfpca.correlation.solver import Places
from xfpca.errors import DataError, warn
from xfpca.layouts import Selection, Source, read
from xfpca.layouts.levelless import NO_LEVEL, read_any
from xfpca.layouts.positions import positions_of
from xfpca.layouts.screening import INVALID_LEVEL, INVALID_VALUE
from xfpca.model.data import Data, mended, prepare
from xfpca.model.mending import CleanedPoints
from xfpca.model.survey import Survey, survey
from xfpca.model.values import Values
from xfpca.pipeline.arguments import refuse_error
from xfpca.results.schema import Subject
from xfpca.results.storage import is_fit
from xfpca.stats.block import Block, Bools

MOST_KEPT_POINTS = 25_000_000  # 0.4 GB; up to here a fit reads its input once, and beyond it once for each pass
# A true valid range removes the odd spike. One that removes more than both of these may belong to other values.
FEW_INVALID, MOST_INVALID_SHARE = 5, 0.005


def read_profiles(ds: xr.Dataset, selection: Selection, or_levelless: bool = False) -> Source:
    if is_fit(ds) and selection.variable not in tuple(ds.variables):
        raise DataError("This Dataset is a fit, not measured profiles. Use the Dataset that holds the measurements.")
    source = (read_any if or_levelless else read)(ds, selection)
    if source.series_is_implicit and (name := source.names.get("series")) in ds.coords and "series" in source.labels:
        # Scripts for release 0.1 find such a coordinate under its own name.
        return replace(source, labels=source.labels | {str(name): source.labels["series"]})
    return source


def survey_with_warnings(source: Source) -> Survey:
    """One pass over the points, with a warning for each caution."""
    stage("Surveying the points")
    summary = source.blocks.total(survey)
    for caution in cautions_of(source, summary):
        warn(caution)
    return summary


def cautions_of(source: Source, survey: Survey) -> list[str]:
    """What the user should be warned of, from reading the profiles and from a first look at their points."""
    cautions = list(source.cautions)
    if survey.suspect:
        cautions.append(
            f"The file's own quality flags mark {survey.suspect:,} points of {source.name!r} as bad, and they are "
            f"being used. Name the flags to keep, as in good_flags={source.likely_good}."
        )
    if survey.points and survey.without_error == survey.points:
        cautions.append(f"The variable that error= names is missing at every usable point of {source.name!r}.")
    ranges = zip((INVALID_VALUE, INVALID_LEVEL), (source.name, source.level_name), source.limits, strict=True)
    for cause, name, limits in ranges:
        lost = survey.dropped[cause]
        if lost > max(FEW_INVALID, MOST_INVALID_SHARE * (lost + survey.points)) or (lost and not survey.points):
            cautions.append(
                f"{lost:,} points ({lost / (lost + survey.points):.1%}) were left out because {name!r} lies outside "
                f"its valid range ({limits}). Anomalies and converted values inherit the range of what they were made "
                f"from: if so, delete valid_min, valid_max and valid_range from ds[{name!r}].attrs."
            )
    return cautions


def profiles_with_points(blocks: Blocks[Block]) -> Bools:
    """Which profiles have a usable point. It takes one pass."""
    return np.concatenate(blocks.map(_has_points).gather())


def _has_points(block: Block) -> Bools:
    return block.row_size > 0


def places_of(source: Source, request: Request) -> Places:
    return request.places(source.name, source.time, source.series, partial(positions_of, source))


def surveyed(source: Source, selection: Selection) -> CleanedPoints:
    """Survey the points of a variable that is to be fitted, and drop their fill values and duplicates."""
    if source.stored_points <= MOST_KEPT_POINTS:
        stage("Reading the points")
        source = replace(source, blocks=source.blocks.persist())
    if source.level_name == NO_LEVEL:
        return source.blocks, survey_with_warnings(source), []
    return mended(
        source.blocks, survey_with_warnings(source), source.name, selection.scale, selection.domain is not None
    )


def usable(points: CleanedPoints, values: Values, name: str) -> CleanedPoints:
    """Drop the points that the scale of the values cannot take, which are those that have no logarithm."""
    blocks, summary, cautions = points
    if values.name != "log" or summary.values[0] > 0:
        return points
    blocks = blocks.map(values.usable)
    lost, summary = summary.points, blocks.total(survey)
    caution = (
        f"{lost - summary.points:,} points of {name!r} ({1 - summary.points / lost:.1%}) are zero or negative, and "
        "have no logarithm. They were left out, which raises the fit where they are common. If they lie under a "
        "detection limit, set them to half of it."
    )
    warn(caution)
    return blocks, summary, [*cautions, caution]


def prepared(ds: xr.Dataset, selection: Selection) -> tuple[Source, Subject, Data]:
    """Read and standardise one variable, for the calls that give a kernel estimate without a fit."""
    refuse_error(selection.error, "The kernel estimate")
    source = read_profiles(ds, selection)
    subject = Subject.of(source, selection.scale)
    return source, subject, prepare(surveyed(source, selection), source.name, selection.scale, selection.domain)
