"""Line up the user's ``error=`` with the points."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from xfpca.errors import ArgumentError, DataError
from xfpca.layouts.arrangement import Arrangement
from xfpca.layouts.candidates import is_numeric
from xfpca.layouts.packing import Packing, packing_of
from xfpca.layouts.rules import attribute
from xfpca.stats.block import Floats, Ints

PERCENT = ("%", "percent")


@dataclass(frozen=True)
class KnownError:
    """One standard error for all the points, or the name and the packing of the variable that holds theirs."""

    given: float | str
    packing: Packing | None = None

    @classmethod
    def of(cls, ds: xr.Dataset, name: Hashable, arrangement: Arrangement, given: float | str) -> Self:
        if not isinstance(given, str):
            return cls(given)
        errors = ds.variables[given]
        if given == name:
            raise ArgumentError(f"error={given!r} is the measured variable itself. Name the one that holds its errors.")
        if not is_numeric(errors):
            raise ArgumentError(
                f"error={given!r} holds {errors.dtype}, not numbers. Name a variable of standard errors."
            )
        if not arrangement.reaches(errors):
            raise ArgumentError(
                f"error={given!r} lies on {errors.dims}, which do not line up with the profiles or the points of "
                f"{name!r}, on {ds.variables[name].dims}. Name a variable with a value for each of either."
            )
        if attribute(errors, "units") in PERCENT and attribute(ds.variables[name], "units") not in PERCENT:
            raise ArgumentError(f"error={given!r} is in percent. Convert it to the units of {name!r} first.")
        return cls(given, packing_of(errors))

    def variances(self, stored: Floats | None, kept: Ints) -> Floats:
        """The squared error of each usable point, or NaN where the file gives none."""
        if self.packing is None or stored is None:
            return np.full(len(kept), float(self.given) ** 2)
        errors = self.packing.present(stored[kept])
        errors[self.packing.invalid(errors)] = np.nan
        if len(wrong := errors[(errors < 0) | np.isinf(errors)]):
            raise DataError(
                f"error={self.given!r} holds {wrong[0]:g}, and a standard error cannot be negative or infinite. "
                "If that marks a gap, set it to NaN or declare it as _FillValue. To leave its points out, use where=."
            )
        return errors**2
