"""Fits in older formats, brought to the present one as they are read. The user's Dataset is not changed."""

import numpy as np
import xarray as xr

from xfpca.correlation.solver import Places
from xfpca.correlation.space.shapes import Shapes
from xfpca.correlation.space.stationary import stationary
from xfpca.errors import FileError, warn
from xfpca.posterior.surprise import GAUSSIAN
from xfpca.results import checks
from xfpca.results.checks import damaged
from xfpca.results.schema import FORMAT, STATE
from xfpca.stats.design import WIDTH, unband

ZONAL = 4.0  # how much further the zonal shapes of version 2 reach east and west


def migrated(fit: xr.Dataset) -> xr.Dataset:
    version = fit.attrs["xfpca_format"]
    if not isinstance(version, int | np.integer) or version < 1:
        raise FileError(f"The fit's 'xfpca_format' is {version!r}, which is no version of the format. Fit again.")
    if version > FORMAT:
        raise FileError(f"This fit has format {version}, and this xfpca reads formats up to {FORMAT}. Upgrade xfpca.")
    if version == 1:
        return _from_version_1(fit)
    if version == 2:
        fit = _without_heave(fit)
    return _with_regions(fit) if version == 2 and fit.attrs.get("correlation") == "space" else fit


def with_room_for_profiles(fit: xr.Dataset, bands: int) -> xr.Dataset:
    """The fit in the oldest format that can take further profiles. With ``bands`` of residuals, that is format 3."""
    if not bands or fit.attrs["xfpca_format"] >= 3:
        return fit
    fit, zeros = migrated(fit).drop_vars("model_zonal"), xr.zeros_like(checks.stored(fit, "model_evidence")[:, 0])
    for name, width in (("model_residuals", 2 * bands), ("model_roughness", bands)):
        dims, units, long_name = STATE[name]
        table = zeros.data[:, None] + np.zeros(width)
        fit = fit.assign({name: (dims, table, {"long_name": long_name, "units": units})})
    return fit


def _without_heave(fit: xr.Dataset) -> xr.Dataset:
    """Version 2 adds the fine structure to its draws, and leaves it out of its derivatives."""
    prefixes = [str(name).removesuffix("length") for name in fit.data_vars if str(name).endswith("_texture_length")]
    return fit.assign({prefix + name: 0.0 for prefix in prefixes for name in ("heave", "sloped", "density")})


def _with_regions(fit: xr.Dataset) -> xr.Dataset:
    """Version 2 has one covariance for all places, and a fine structure that is alike everywhere."""
    part, per_km, per_time, frequency, weights, length, duration = (
        checks.array(fit, f"model_{name}")
        for name in ("part", "per_km", "per_time", "frequency", "weights", "length", "duration")
    )
    checks.require(fit, "model_zonal", "model_time", "model_latitude", "model_longitude")
    if fit["model_zonal"].dims != ("model_shape",) or not np.isin(zonal := fit["model_zonal"].values, (0, 1)).all():
        raise damaged("'model_zonal' is neither 0 nor 1")
    time, *position = (np.ravel(fit[f"model_{name}"]).astype(np.float64) for name in ("time", "latitude", "longitude"))
    if not len(time) == len(position[0]) == len(position[1]):
        raise damaged("its times and its positions differ in number")
    # Its zonal shapes kept their reach north and south, where a stretch now keeps areas.
    shapes = Shapes(part, per_km / np.sqrt(ZONAL) ** zonal, zonal, 0 * part, per_time, frequency)
    keys = Places(time, np.zeros(len(time), np.int64), np.column_stack(position)).keys
    solver = stationary(shapes, weights, ZONAL, float(length), float(duration), keys)
    state = {f"model_{name}": (STATE[f"model_{name}"][0], values) for name, values in solver.state().items()}
    return fit.assign(state).assign_attrs(xfpca_format=FORMAT)


def _from_version_1(fit: xr.Dataset) -> xr.Dataset:
    """It has one linear variable on cubic splines, all that its modes leave is Gaussian noise, and none is gross."""
    fit = fit.assign(model_tails_scale=1.0, model_tails_freedom=GAUSSIAN, model_unresolved=0.0)
    fit = fit.assign(model_mixing=(("model_mode", "model_shared"), np.eye(fit.sizes.get("model_mode", 0))))
    fit = fit.assign({name: _unbanded(fit, str(name)) for name in fit.data_vars if "model_band" in fit[name].dims})
    one_channel = {"model_channels": 1, "model_listed": 0, "model_weight": 1.0, "values": "linear"}
    smooth = {"model_degree": 3, "model_fine": 0, "model_enveloped": 0, "profiles_gross": 0}
    unsaid = {"cautions": "[]", "model_cycles": "[]", "variable_standard_name": ""}
    return fit.assign_attrs({"xfpca_format": FORMAT} | one_channel | smooth | unsaid)


def _unbanded(fit: xr.Dataset, name: str) -> xr.Variable:
    """Only the covariances between overlapping splines were kept, which is all that an error at one level needs."""
    band = fit.variables[name]
    if band.sizes.get("model_band") != WIDTH or "model_spline" not in band.dims or band.dtype.kind != "f":
        raise damaged(f"{name!r} is no band of {WIDTH} diagonals")
    band = band.transpose(..., "model_band", "model_spline")
    return xr.Variable((*band.dims[:-2], "model_spline", "model_spline_2"), unband(band.values))


def caution_on_bands(fit: xr.Dataset) -> None:
    """Warn that format 1 lacks a part of the error of any answer that combines several levels."""
    if fit.attrs["xfpca_format"] == 1:
        warn(
            "This fit has format 1, which does not keep how the errors of its mean and its modes go together between "
            "distant levels. That part is left out, so these errors are a little too small. Fit again to include it."
        )
