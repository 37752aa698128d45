"""``profiles``: the usable points, as one ragged Dataset."""

from collections.abc import Mapping
from typing import Any

import xarray as xr

from xfpca.blocks.running import computing
from xfpca.layouts import as_ragged
from xfpca.pipeline import arguments
from xfpca.pipeline.data.reading import read_profiles, survey_with_warnings


@computing()
def profiles(ds: xr.Dataset, variable: str | None, keywords: Mapping[str, Any]) -> xr.Dataset:
    arguments.refuse_error(keywords.get("error"), "profiles()")
    source = read_profiles(ds, arguments.selection_of(variable, keywords))
    if source.likely_good or source.cautions or any(source.limits):
        survey_with_warnings(source)  # for its warning
    return as_ragged(source)
