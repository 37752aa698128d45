"""``presmooth``: the paper's linearised curves."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from xfpca.blocks.running import computing
from xfpca.kernel import tuning
from xfpca.kernel.estimators import PAPER_BAND
from xfpca.kernel.mean import anomalies
from xfpca.kernel.presmoothing import Presmoother, density_features, presmoothed
from xfpca.pipeline import arguments
from xfpca.pipeline.data.reading import prepared
from xfpca.results.portable import evenly_chunked
from xfpca.results.profiles import require_room
from xfpca.stats.sums import piecewise


@computing()
def presmooth(ds: xr.Dataset, variable: str | None, bandwidth: Any, keywords: Mapping[str, Any]) -> xr.DataArray:
    source, subject, data = prepared(ds, arguments.selection_of(variable, keywords, ["bandwidth"]))
    frame, grid = data.frame, arguments.output_grid(keywords.get("grid"), data.frame)
    if not source.lazy:
        require_room(len(source.time), len(grid), "or get it lazily with ds.chunk().fpca.presmooth()")
    centred, h = tuning.with_bandwidth(data, "pairs", PAPER_BAND, arguments.unit_bandwidth(bandwidth, frame))
    smoother, mean = Presmoother(h), centred.mean
    ones = data.all_profiles.total(piecewise, density_features, smoother) / data.survey.profiles
    blend = frame.on_levels(grid, lambda t: smoother.blend(t) * smoother.inverse_density(ones, t)[:, None])
    centre = frame.offset + frame.spread * frame.on_levels(grid, mean.basis.at) @ mean.coefficients[:, 0]
    parts = data.blocks.map(anomalies, mean).map(presmoothed, smoother, frame.spread * mean.spread * blend, centre)
    curves = subject.variable("presmoothed", parts.result((len(grid),), source.lazy))
    coords = subject.levels(grid) | subject.labels(source.labels)
    return xr.DataArray(evenly_chunked(curves), coords, name=source.name).assign_attrs(bandwidth=h * frame.length)
