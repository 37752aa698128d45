"""Several series taken as one record, for answers at given times that name no series.

The user asks for this with ``series=False``. It is also the default where the series was only implied, by a column such
as Site or by a file's header. Release 0.1 saw no series there, so its scripts name none.
"""

from dataclasses import replace
from typing import Any

import xarray as xr

from xfpca.correlation.choice import request_for
from xfpca.errors import warn
from xfpca.pipeline.queries.selecting import fitted_profiles, has_points, is_pooled, series_codes, series_names
from xfpca.results.schema import POOLED
from xfpca.results.state import FitState


def as_one_record(fit: xr.Dataset, state: FitState, series: Any) -> tuple[xr.Dataset, FitState]:
    """The fit without its series, if that is what ``series`` asks for. Its profiles must lie along "profile".

    The correlation in time is estimated again. That within each series would take the differences between them for
    changes in time, and give errors that are too small.
    """
    is_wanted = series is False or (series is None and is_pooled(fit))
    if not is_wanted or state.subject.clock is None or series_codes(fit).max(initial=0) == 0:
        return fit, state
    if series is None:
        warn(
            f"The fit holds several series ({series_names(fit)}), and this answer takes them as one record. "
            "Choose one with series=, or say series=False to keep this answer without the warning."
        )
    # Series of one profile each show no correlation in time, so only the attribute tells if one was wanted.
    is_correlated = fit.attrs[POOLED] != "none" if is_pooled(fit) else "separability_pvalue" in fit
    fit = fit.drop_vars("series")
    request, year = request_for("auto" if is_correlated else "none", space=False), state.subject.clock.year
    correlated = request.choose(fitted_profiles(fit, state), has_points(fit), state.modes, year, None)
    return fit, replace(state, solver=correlated.solver)
