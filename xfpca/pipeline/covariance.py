"""``covariance``: a kernel estimate between every two levels."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xfpca.blocks.running import computing
from xfpca.kernel import tuning
from xfpca.kernel.estimators import ESTIMATORS
from xfpca.pipeline import arguments
from xfpca.pipeline.data.reading import prepared


@computing()
def covariance(
    ds: xr.Dataset, variable: str | None, estimator: str, bandwidth: Any, band: Any, keywords: Mapping[str, Any]
) -> xr.DataArray:
    band = arguments.band_of(band, arguments.one_of("estimator", estimator, ESTIMATORS))
    _, subject, data = prepared(ds, arguments.selection_of(variable, keywords, ["estimator", "bandwidth", "band"]))
    frame, grid = data.frame, arguments.output_grid(keywords.get("grid"), data.frame)
    centred, h = tuning.with_bandwidth(data, estimator, band, arguments.unit_bandwidth(bandwidth, frame), whole=True)
    chosen, moments = centred.moments(h)
    t = frame.on_levels(grid, np.positive)
    inside, surface = ~np.isnan(t), np.full((len(t), len(t)), np.nan)
    surface[np.ix_(inside, inside)] = (frame.spread * centred.mean.spread) ** 2 * chosen.surface(moments, t[inside])
    result = xr.DataArray(subject.variable("covariance", (surface + surface.T) / 2), subject.levels(grid, twice=True))
    return result.rename("covariance").assign_attrs(estimator=estimator, bandwidth=h * frame.length)
