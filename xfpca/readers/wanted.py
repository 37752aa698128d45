"""Which of the files' profiles ``open_profiles`` was asked for, and the count of the others."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import xarray as xr

from xfpca.errors import ArgumentError
from xfpca.readers import argo
from xfpca.readers.extent import Extent, require_some


@dataclass(frozen=True)
class Wanted:
    argo_best: bool = False
    extent: Extent = field(default_factory=Extent)
    left_out: Counter[str] = field(default_factory=Counter, repr=False)  # profiles, by cause

    @classmethod
    def checked(cls, argo: Any, region: Any, dates: Any) -> Self:
        if argo is not None and (not isinstance(argo, str) or argo != "best"):
            raise ArgumentError(f'argo= takes "best", or None for the files as they are, not {argo!r}.')
        return cls(argo is not None, Extent.checked(region, dates))

    def of_each(self, files: Mapping[Path, xr.Dataset]) -> dict[Path, xr.Dataset]:
        """Apply ``argo=`` to each file. This comes before joining, which drops the tables of data modes."""
        if not self.argo_best:
            return dict(files)
        best = {label: argo.best(ds, label, self.left_out) for label, ds in files.items()}
        left = {label: ds for label, ds in best.items() if ds is not None}
        require_some(left, self.left_out)
        return left

    def of_all(self, ds: xr.Dataset, readable: Callable[[xr.Dataset], xr.Dataset] = xr.Dataset.copy) -> xr.Dataset:
        """Apply ``region=`` and ``dates=``, and record the counts. ``readable`` copies a Dataset into dask's arrays."""
        if self.extent != Extent():
            ds = self.extent.cut(ds, readable(ds), self.left_out)
        ds.attrs |= {f"profiles_left_out_{cause}": count for cause, count in self.left_out.items()}
        return ds
