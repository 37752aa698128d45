"""``validate``: fit again without each fold, and compare what the fit predicts with what was held out."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xfpca.blocks.passes import Blocks
from xfpca.blocks.process import own_warnings
from xfpca.blocks.progress import showing, stage
from xfpca.blocks.running import computing
from xfpca.errors import DataError, XfpcaWarning, warn
from xfpca.layouts import Selection, Source
from xfpca.model.data import with_covariates
from xfpca.model.values import Logarithms
from xfpca.pipeline import arguments
from xfpca.pipeline.data import coasts, variables
from xfpca.pipeline.data.covariate_values import with_table
from xfpca.pipeline.data.new_profiles import places_like, scored_together
from xfpca.pipeline.data.reading import places_of, surveyed, usable
from xfpca.pipeline.fit import Read, fit_of, read_for_fit
from xfpca.pipeline.fitting.cautions import of_directions
from xfpca.pipeline.options import Options
from xfpca.pipeline.queries.selecting import conditioned
from xfpca.pipeline.validating.folds import HOLD_OUTS, Folds
from xfpca.pipeline.validating.held_out import BINS, error_sums
from xfpca.pipeline.validating.in_time import interpolation_sums, is_record
from xfpca.pipeline.validating.verdict import cautions, verdict
from xfpca.results import validation
from xfpca.results.checks import stored
from xfpca.results.edits import state_of
from xfpca.results.state import FitState
from xfpca.stats.block import Block, Floats

MOST_FOLDS = 1000


@computing()
def validate(
    ds: xr.Dataset, variable: Any, hold_out: str, count: int, options: Options, keywords: Mapping[str, Any]
) -> xr.Dataset:
    arguments.one_of("hold_out", hold_out, HOLD_OUTS)
    arguments.whole("folds", count, 2, MOST_FOLDS)
    with showing(options.progress):
        read = read_for_fit(ds, variable, options, keywords)
        places_of(read[0][1], options.request)  # missing positions are no fault of a fold
        kinds = variables.for_each("values", options.values, [source.name for _, source in read])
        read = [_mended(selection, source, kind) for (selection, source), kind in zip(read, kinds, strict=True)]
        folds, sums, unconverged = Folds.of([source for _, source in read], hold_out, int(count)), [], 0
        in_time = hold_out == "profiles" and is_record(read[0][1])
        for fold in range(folds.count):
            remaining, held = _split(read, folds, fold)
            # The data have had their warnings, and those of a fold would count points that the user never gave.
            with own_warnings("ignore", category=XfpcaWarning):
                try:
                    fit = fit_of(remaining, variables.is_list(variable), options, keywords.get("grid"))
                except DataError as error:
                    raise DataError(
                        f"The fit failed with one of {folds.count} folds of the {hold_out} held out; with more folds=, "
                        f"each fit keeps more. {error}"
                    ) from error
                state = state_of(fit)
                stage(f"Predicting fold {fold + 1} of {folds.count}")
                sums.append(_sums(fit, state, [source for _, source in remaining], held, in_time))
            unconverged += not fit["converged"].all()
    levels = state.frame.levels_at((np.arange(BINS) + 0.5) / BINS)
    attrs: dict[str, Any] = {"folds": folds.count, "folds_unconverged": unconverged}
    attrs |= {"space": int(options.request.links_series), "bin_width": state.frame.length / BINS}
    result = validation.assemble(state, levels, np.sum(sums, axis=0), hold_out, attrs)
    for caution in cautions(result):
        warn(caution)
    return result.assign_attrs(verdict=verdict(result))


def _mended(selection: Selection, source: Source, kind: str | None) -> tuple[Selection, Source]:
    """The points that a fit would use, and their domain, which every fold keeps so that it can predict them all."""
    points = surveyed(source, selection)
    blocks, survey, _ = usable(points, Logarithms(), source.name) if kind == "log" else points
    for caution in of_directions(source) if kind is None else ():
        warn(caution)
    return replace(selection, domain=selection.domain or survey.levels), replace(source, blocks=blocks)


def _split(read: Read, folds: Folds, fold: int) -> tuple[Read, Sequence[Blocks[Block]]]:
    """Each variable without the points of one fold, and those points."""
    kept, held = zip(*(folds.split(source.blocks, fold) for _, source in read), strict=True)
    pairs = zip(read, kept, strict=True)
    return [(selection, replace(source, blocks=blocks)) for (selection, source), blocks in pairs], held


def _sums(
    fit: xr.Dataset, state: FitState, remaining: Sequence[Source], held: Sequence[Blocks[Block]], in_time: bool
) -> Floats:
    """The sums of one fold's errors, on (variable, sum, bin).

    The predictions are those of ``reconstruct``, with the remaining points as its data.
    """
    table = stored(fit, "model_covariate_values").values if state.covariates else None
    remaining = [with_table(source, table) for source in remaining]
    points = {variable: source.blocks for variable, source in zip(state.variables, remaining, strict=True)}
    places = coasts.in_water(places_like(fit, state, remaining[0]), state.sea_floor, list(points.values()))
    _, scored = scored_together(state, points, places)
    posteriors, sums = scored.posteriors(conditioned(fit, state, scored)), []
    posteriors = posteriors.persist() if len(points) > 1 else posteriors
    for variable, source, blocks in zip(state.variables, remaining, held, strict=True):
        hidden, tables = with_covariates(blocks, table), posteriors.cut_as(source.blocks.sizes, state.columns.width)
        rows = Blocks.zipped([source.blocks, hidden, tables]).total(error_sums, variable, state.frame, state.columns)
        sums.append(np.vstack([rows, interpolation_sums(source, hidden, variable, state.frame)]) if in_time else rows)
    return np.stack(sums)
