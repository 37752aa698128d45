"""``correlation``: rho against time lag, without a model."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from xfpca.correlation.choice import no_times
from xfpca.errors import ArgumentError
from xfpca.pipeline.fit import fit
from xfpca.pipeline.options import Options


def correlation(ds: xr.Dataset, variable: str | None, options: Options, keywords: Mapping[str, Any]) -> xr.DataArray:
    if options.correlation == "none":
        raise ArgumentError('correlation="none" leaves time out, so there is no correlation to give. Leave it out.')
    fitted = fit(ds, variable, options, keywords)
    if options.request.correlogram not in fitted:
        raise no_times("The correlation in time")
    return fitted[options.request.correlogram]
