"""What the fitted profiles predict of the scores of new ones, without the new ones' own points."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from xfpca.correlation.solver import Observed
from xfpca.errors import warn
from xfpca.layouts import Source
from xfpca.model.evidence import pack, packed_width
from xfpca.model.roughness import cavity, posterior_table
from xfpca.pipeline.data.new_profiles import NewProfiles
from xfpca.pipeline.queries.selecting import fitted_profiles, series_names
from xfpca.pipeline.update import merge_of
from xfpca.results.state import FitState
from xfpca.stats.block import Floats, Ints


def predictions(fit: xr.Dataset, state: FitState, new: NewProfiles) -> Floats:
    """The table of posteriors, given the neighbours and any covariates that predict the scores."""
    rank, bands, places = state.modes.rank, state.columns.bands, new.scored.observed.places
    if state.solver.links_profiles:
        table = _from_neighbours(fit, state, new)
    else:
        table = pack(np.zeros((len(places), rank)), np.tile(np.eye(rank), (len(places), 1, 1)))
    if state.predictors is None or places.covariates is None:
        return table
    evidence = state.predictors.evidence(places.covariates)[0]
    # The region's roughness is that of measured points, so it does not weaken what the covariates say.
    given = posterior_table(state.columns.posterior(table), table[:, :0], pack(evidence.shift, evidence.precision))
    return np.hstack([given, table[:, table.shape[1] - bands :]])


def _from_neighbours(fit: xr.Dataset, state: FitState, new: NewProfiles) -> Floats:
    """Predict each profile's scores without its own points. One that the fit holds gets its cavity distribution."""
    fitted, merge, places = fitted_profiles(fit, state), merge_of(fit, state, new), new.scored.observed.places
    rows, fresh, held = merge.rows, np.flatnonzero(~merge.replaces), np.flatnonzero(merge.replaces)
    evidence = np.vstack([np.zeros((len(fresh), fitted.width)), fitted.rows(rows[held])])
    if state.solver.draws_on_fitted:
        asked = Observed.of(evidence, places[fresh] + fitted.places[rows[held]], fitted.bands)
        table = np.vstack(state.solver.score(asked, lambda: fitted).gather())
    else:
        at = replace(places[fresh], series=_series(fit, new.first, fresh))
        table = np.vstack(state.solver.posteriors(fitted.and_empty(at)).gather())
        table = table[np.r_[len(fitted.places) + np.arange(len(fresh)), rows[held]]]
    prior = cavity(table, evidence, fitted.rank)
    return np.hstack([prior.packed(), table[:, packed_width(fitted.rank) :]])[np.argsort(np.r_[fresh, held])]


def _series(fit: xr.Dataset, source: Source, rows: Ints) -> Ints:
    """The series of these new profiles, numbered as the fit's.

    If only one side names its single series, the two are the same.
    """
    known = pd.Index(pd.unique(fit["series"].values.astype(str)) if "series" in fit.variables else [""])
    if "series" in fit.variables and "series" in source.labels:
        codes = known.get_indexer(source.labels["series"].values[rows].astype(str))
    else:
        codes = np.full(len(rows), 0 if len(known) == 1 and not source.series.any() else -1)
    if strangers := np.count_nonzero(codes < 0):
        ours = series_names(fit) if "series" in fit.variables else "one without a name"
        warn(
            f"{strangers:,} profiles belong to none of the fit's series ({ours}), so they are compared with the mean "
            "alone. If they do belong to one, name its variable with series=."
        )
    return np.where(codes < 0, len(known), codes)
