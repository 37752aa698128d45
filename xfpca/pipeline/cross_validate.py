"""``cross_validate``: the leave-one-curve-out loss for each bandwidth and number of modes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xfpca.blocks.running import computing
from xfpca.errors import ArgumentError
from xfpca.kernel import tuning
from xfpca.kernel.estimators import ESTIMATORS
from xfpca.model.terms import Terms
from xfpca.pipeline import arguments
from xfpca.pipeline.data.reading import prepared

USUAL_MODES_TRIED = 8
MOST_BANDWIDTHS = 100


@computing()
def cross_validate(
    ds: xr.Dataset,
    variable: str | None,
    bandwidths: Any,
    n_modes: Any,
    estimator: str,
    band: Any,
    loss: str,
    target: str,
    exact: bool,
    keywords: Mapping[str, Any],
) -> xr.DataArray:
    band = arguments.band_of(band, arguments.one_of("estimator", estimator, ESTIMATORS))
    loss, exact = arguments.one_of("loss", loss, ("kl", "prediction")), arguments.flag("exact", exact)
    whole = arguments.one_of("target", target, ("modes", "covariance")) == "covariance"
    counts = _counts(USUAL_MODES_TRIED if n_modes is None else n_modes)
    other_keywords = ("bandwidths", "n_modes", "estimator", "band", "loss", "target", "exact")
    _, subject, data = prepared(ds, arguments.selection_of(variable, keywords, other_keywords))
    frame = data.frame
    widths = tuning.BANDWIDTHS[-2::-1] * frame.length if bandwidths is None else bandwidths
    widths = arguments.finite("bandwidths", widths, MOST_BANDWIDTHS)
    shares = np.array([arguments.unit_bandwidth(width, frame, "bandwidths") for width in widths])
    centred = tuning.centre(data.all_profiles, data.sampled.level, Terms(), estimator, band)
    scores = np.stack(
        [centred.scores(replace(centred.trial(h, counts, whole), exact=exact, loss=loss)) for h in shares]
    )
    unit = frame.spread * centred.mean.spread
    # The Kullback-Leibler loss is a log density, to which each point adds the logarithm of its unit.
    points = data.survey.points / data.survey.profiles
    scores = scores + points * np.log(unit) if loss == "kl" else scores * unit**2
    coords = subject.variables({"bandwidth": widths} | ({} if whole else {"n_modes": counts}))
    table = subject.variable(loss, scores[:, 0] if whole else scores, list(coords))
    return xr.DataArray(table, coords, name="score").assign_attrs(estimator=estimator, target=target, exact=int(exact))


def _counts(n_modes: Any) -> list[int]:
    """The numbers of modes to try. A single number stands for all those up to it."""
    given = arguments.as_array("n_modes", n_modes, arguments.MOST_MODES_ASKED)
    counts = [
        arguments.whole("n_modes", count, 1, arguments.MOST_MODES_ASKED) for count in np.atleast_1d(given).tolist()
    ]
    if not counts:
        raise ArgumentError("n_modes= is empty. Give the numbers of modes to try, or leave it out.")
    return counts if given.ndim else list(range(1, counts[0] + 1))
