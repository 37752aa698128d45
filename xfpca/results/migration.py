"""Fits in older formats, brought to the present one as they are read. The user's Dataset is not changed."""

import numpy as np
import xarray as xr

from xfpca.errors import FileError
from xfpca.posterior.surprise import GAUSSIAN
from xfpca.results.schema import FORMAT


def migrated(fit: xr.Dataset) -> xr.Dataset:
    version = fit.attrs["xfpca_format"]
    if not isinstance(version, int | np.integer) or version < 1:
        raise FileError(f"The fit's 'xfpca_format' is {version!r}, which is no version of the format. Fit again.")
    if version > FORMAT:
        raise FileError(f"This fit has format {version}, and this xfpca reads formats up to {FORMAT}. Upgrade xfpca.")
    return _from_version_1(fit) if version == 1 else fit


def _from_version_1(fit: xr.Dataset) -> xr.Dataset:
    """It has one linear variable on cubic splines, all that its modes leave is Gaussian noise, and none is gross."""
    fit = fit.assign(model_tails_scale=1.0, model_tails_freedom=GAUSSIAN, model_unresolved=0.0)
    fit = fit.assign(model_mixing=(("model_mode", "model_shared"), np.eye(fit.sizes.get("model_mode", 0))))
    one_channel = {"model_channels": 1, "model_listed": 0, "model_weight": 1.0, "values": "linear"}
    smooth = {"model_degree": 3, "model_fine": 0, "model_enveloped": 0, "profiles_gross": 0}
    unsaid = {"cautions": "[]", "model_cycles": "[]", "variable_standard_name": ""}
    return fit.assign_attrs({"xfpca_format": FORMAT} | one_channel | smooth | unsaid)
