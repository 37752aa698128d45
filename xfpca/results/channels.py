"""Where a fit keeps the state of each channel.

A lone channel's is under ``model_``. Several have ``model1_``, ``model2_`` and so on, with dimensions of their own, as
their splines and modes differ in number. None of it lies along ``variable``, so a selected variable can still be
told from the others.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xfpca.results import checks

MOST_VARIABLES = 12
# The attributes that begin with ``model_`` in a lone channel. No other attribute of a channel may have these names.
OF_MODEL = {
    "offset",
    "spread",
    "typical_error",
    "weight",
    "degree",
    "fine",
    "enveloped",
    "robust",
    "restrained",
    "turn",
    "start",
    "origin",
    "levelless",
}


def prefixes(count: int, has_predictors: bool) -> list[str]:
    """Each channel's prefix.

    With predictors even a lone channel is numbered, since the shared scores are then not its own.
    """
    return [f"model{place + 1}_" for place in range(count)] if count > 1 or has_predictors else ["model_"]


def variables_under(prefix: str, variables: Mapping[str, xr.Variable]) -> dict[str, xr.Variable]:
    return {_moved(name, "model_", prefix): _on(variable, "model_", prefix) for name, variable in variables.items()}


def attrs_under(prefix: str, attrs: Mapping[str, Any]) -> dict[str, Any]:
    return dict(attrs) if prefix == "model_" else {checks.under(prefix, name): x for name, x in attrs.items()}


def channels_of(fit: xr.Dataset) -> list[xr.Dataset]:
    """A Dataset for each channel, with its state and attributes under the names that a lone channel has."""
    if not 1 <= (count := checks.count(fit, "model_channels")) <= 2 * MOST_VARIABLES:
        raise checks.damaged(f"its attribute 'model_channels' is {count}")
    if (all_prefixes := prefixes(count, f"{prefixes(1, True)[0]}variable" in fit.attrs)) == ["model_"]:
        return [fit]
    channels = []
    for prefix in all_prefixes:
        stored = {str(name): variable for name, variable in fit.variables.items() if str(name).startswith(prefix)}
        attrs = {name.removeprefix(prefix): value for name, value in fit.attrs.items() if name.startswith(prefix)}
        attrs = {f"model_{name}" if name in OF_MODEL else name: value for name, value in attrs.items()}
        variables = {
            _moved(name, prefix, "model_"): _on(variable, prefix, "model_") for name, variable in stored.items()
        }
        channels.append(xr.Dataset(variables, attrs=attrs | {checks.PREFIX: prefix}))
    return channels


def _moved(name: Any, old: str, new: str) -> Any:
    return new + name.removeprefix(old) if isinstance(name, str) and name.startswith(old) else name


def _on(variable: xr.Variable, old: str, new: str) -> xr.Variable:
    return xr.Variable([_moved(dim, old, new) for dim in variable.dims], np.asarray(variable), variable.attrs)
