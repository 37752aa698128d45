"""``argo="best"``: the values of an Argo file that a scientist should use, under the plain names.

The variables and codes are those of the Argo user's manual (Carval et al., doi:10.13155/29825): data modes R, A and D,
the quality flags of its reference table 2, and VERTICAL_SAMPLING_SCHEME. Argo's own files, ERDDAP's tables of them and
Copernicus Marine's copies all use these names, in upper or lower case.
"""

from collections import Counter
from collections.abc import Hashable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xfpca.blocks.cutting import Elementwise, Index
from xfpca.errors import FileError
from xfpca.layouts.adjusted import CTD_PARAMETERS
from xfpca.layouts.flags import ARGO_GOOD, CHOSEN_FLAGS, IS_JUDGED, FlagTest
from xfpca.layouts.links import find_links
from xfpca.layouts.positions import along_time
from xfpca.layouts.ragged import owners
from xfpca.layouts.rules import listed
from xfpca.layouts.values import text
from xfpca.readers.subset import Kept, subset
from xfpca.readers.unread import Unread
from xfpca.stats.block import Bools

IS_GOOD = FlagTest(tuple(map(str, ARGO_GOOD)), characters=True)
IDENTITY = ("PLATFORM_NUMBER", "CYCLE_NUMBER", "DIRECTION", "VERTICAL_SAMPLING_SCHEME")


def best(ds: xr.Dataset, label: object, left_out: Counter[str]) -> xr.Dataset | None:
    """One file's best values, unread if its arrays are; None if no profile is left. Counts go to ``left_out``."""
    file = _File(along_time(ds, "TIME" if "TIME" in ds.variables else None))
    if "PRES" not in file.names or not (file.adjusted or {"DATA_MODE", "CYCLE_NUMBER"} & file.names.keys()):
        raise FileError(f'{label} has no PRES with a DATA_MODE, as Argo\'s profiles do. Open it without argo="best".')
    ds = file.with_best_values()
    wanted = None
    for cause, unwanted in file.unwanted():
        wanted = unwanted.copy(data=np.ones(unwanted.shape, bool)) if wanted is None else wanted
        if unwanted.dims != wanted.dims:
            wanted, unwanted = file.lined_up(wanted, unwanted), file.lined_up(unwanted, wanted)
        left_out[cause] += file.count(wanted.dims, wanted.values & unwanted.values)
        wanted.values[unwanted.values] = False
    if wanted is None or wanted.values.all():
        return ds
    return subset(ds, {wanted.dims[0]: Kept.where(wanted.values)}) if wanted.values.any() else None


class _File:
    """An Argo file, whose variables are looked up by their names in upper case."""

    def __init__(self, ds: xr.Dataset) -> None:
        self.ds, self.names = ds, {str(name).upper(): name for name in ds.variables}
        self.adjusted = [name.removesuffix("_ADJUSTED") for name in self.names if name.endswith("_ADJUSTED")]
        self._words: dict[str, xr.Variable] = {}

    def __getitem__(self, name: str) -> xr.Variable:
        return self.ds.variables[self.names[name]]

    def first_of(self, *names: str) -> str | None:
        return next((name for name in names if name in self.names), None)

    def words(self, name: str) -> xr.Variable:
        """A variable of text, loaded, in upper case, and empty where it is missing."""
        if name not in self._words:
            codes, distinct = pd.factorize(self[name].values.ravel())
            words = np.array([*(text(word).upper() for word in distinct), ""], object)[codes]
            self._words[name] = xr.Variable(self[name].dims, words.reshape(self[name].shape))
        return self._words[name]

    def lined_up(self, mask: xr.Variable, other: xr.Variable) -> xr.Variable:
        """A mask of the profiles, repeated at the points of the other variable."""
        for dim, link in find_links(self.ds).items() if mask.ndim and mask.dims[0] not in other.dims else ():
            if other.dims == (dim,) and mask.dims == (link.parent,):
                return xr.Variable(dim, mask.values[owners(self.ds, link)])
        return mask.set_dims(other.sizes) if set(mask.dims) < set(other.dims) else mask

    def count(self, dims: tuple[Hashable, ...], mask: Bools) -> int:
        """The number of profiles in a mask, which in a table is one of rows."""
        if dims != self["PRES"].dims or not mask.any():
            return int(mask.sum())
        ids = {name: self[name].values[mask] for name in IDENTITY if name in self.names and self[name].dims == dims}
        return len(pd.DataFrame(ids).drop_duplicates()) or 1

    def modes(self, parameter: str) -> xr.Variable:
        """The parameter's data mode in each profile; empty where the file does not say."""
        if {"PARAMETER_DATA_MODE", "STATION_PARAMETERS"} <= self.names.keys():
            is_listed = self.words("STATION_PARAMETERS").values == parameter
            modes = self.words("PARAMETER_DATA_MODE")
            return xr.Variable(modes.dims[:1], np.where(is_listed, modes.values, "").max(axis=1))
        # DATA_MODE is that of the CTD, and says nothing of the other sensors.
        name = self.first_of(f"{parameter}_DATA_MODE", *["DATA_MODE"] * (parameter in CTD_PARAMETERS))
        return self.words(name) if name else xr.Variable((), "")

    def with_best_values(self) -> xr.Dataset:
        variables = dict(self.ds.variables)
        for parameter in self.adjusted:
            adjusted, modes = self[f"{parameter}_ADJUSTED"], self.modes(parameter)
            flags = self.first_of(f"{parameter}_ADJUSTED_QC")
            # Without a mode, a value counts as adjusted if it has an adjusted flag. So does a pressure in any mode but
            # R, since a biogeochemical file may adjust its parameters and leave PRES_ADJUSTED empty.
            is_sure = np.isin(modes.values, ("A", "D")) & (parameter != "PRES" or flags is None)
            masks = (xr.Variable(modes.dims, mask) for mask in (is_sure, modes.values != "R"))
            surely, perhaps = (self.lined_up(mask, adjusted).values for mask in masks)
            evidence = (self[flags].data, IS_JUDGED) if flags else (adjusted.data, pd.notna)
            is_adjusted = partial(_is_adjusted, surely, perhaps, *evidence)
            for suffix in ("", "_QC", "_ERROR"):
                if (name := self.names.get(f"{parameter}_ADJUSTED{suffix}")) is not None:
                    plain = self.names.get(parameter + suffix, _plain(name))
                    variables[plain] = _chosen(is_adjusted, variables.pop(name), variables.get(plain))
        for name, variable in variables.items():
            is_flag = str(name).upper().endswith("_QC") and variable.dims == self["PRES"].dims
            if is_flag or "ancillary_variables" in variable.attrs:
                variables[name] = variable = variable.copy(deep=False)
                if ancillary := listed(variable, "ancillary_variables"):
                    variable.attrs["ancillary_variables"] = " ".join(dict.fromkeys(map(_plain, ancillary)))
                if is_flag:
                    variable.attrs[CHOSEN_FLAGS] = " ".join(IS_GOOD.codes)
        if (secondary := self._secondary()) is not None and secondary.values.any():
            for name in filter(None, map(self.names.get, CTD_PARAMETERS[1:])):
                primary = self.lined_up(~secondary, variables[name]).values
                variables[name] = _chosen(primary.__getitem__, variables[name], None)
        ds = xr.Dataset(variables, attrs=self.ds.attrs).set_coords(variables.keys() & self.ds.coords.keys())
        ds.encoding = self.ds.encoding
        return ds

    def _schemes(self, beginning: str) -> xr.Variable:
        schemes = self.words("VERTICAL_SAMPLING_SCHEME")
        codes, distinct = pd.factorize(schemes.values.ravel())
        matches = np.array([scheme.startswith(beginning) for scheme in distinct], bool)
        return xr.Variable(schemes.dims, matches[codes].reshape(schemes.shape))

    def _secondary(self) -> xr.Variable | None:
        """The secondary profiles that are kept, because biogeochemical sensors have levels of their own."""
        sensors = [parameter for parameter in self.adjusted if parameter not in CTD_PARAMETERS]
        if not sensors or "VERTICAL_SAMPLING_SCHEME" not in self.names:
            return None
        secondary = self._schemes("SECONDARY")
        if "STATION_PARAMETERS" in self.names:
            secondary.values &= np.isin(self.words("STATION_PARAMETERS").values, sensors).any(axis=1)
        return secondary

    def unwanted(self) -> Iterator[tuple[str, xr.Variable]]:
        """Each reason to leave profiles out, with a mask. A profile that states no sampling scheme is primary."""
        if "VERTICAL_SAMPLING_SCHEME" in self.names:
            other, secondary = ~self._schemes("PRIMARY"), self._secondary()
            other.values &= self.words("VERTICAL_SAMPLING_SCHEME").values != ""
            yield "not_primary", other if secondary is None else other & ~secondary
        labels = {"bad_time": ("JULD", "TIME"), "bad_position": ("LATITUDE", "LONGITUDE", "POSITION")}
        for cause, names in labels.items():
            for name in names:
                if name in self.names:
                    yield cause, xr.Variable(self[name].dims, pd.isna(self[name].values))
                if (flags := f"{name}_QC") in self.names:
                    yield cause, xr.Variable(self[flags].dims, ~IS_GOOD(self[flags].values))


def _plain(name: Hashable) -> str:
    return str(name).replace("_ADJUSTED", "").replace("_adjusted", "")


def _is_adjusted(surely: Bools, perhaps: Bools, evidence: Any, test: Elementwise, index: Index) -> Bools:
    if np.array_equal(surely[index], perhaps[index]):
        return surely[index]
    return surely[index] | (perhaps[index] & _read(evidence, index, test))


def _chosen(is_first: Any, first: xr.Variable, second: xr.Variable | None) -> xr.Variable:
    """The first variable where ``is_first(index)`` says so, and elsewhere the second, or a missing value."""
    dtype = np.result_type(first.dtype, np.float32 if second is None else second.dtype)
    read = partial(_read_chosen, is_first, first.data, None if second is None else second.data, dtype)
    data = Unread(read, dtype, list(map(range, first.shape)))
    model = first if second is None else second
    return xr.Variable(
        first.dims, data if isinstance(first.data, Unread) else np.asarray(data), model.attrs, model.encoding
    )


def _read_chosen(is_first: Any, first: Any, second: Any, dtype: Any, index: Index, then: Elementwise) -> NDArray[Any]:
    def cast(values: NDArray[Any]) -> NDArray[Any]:
        return then(values.astype(dtype, copy=False))

    mask = is_first(index)
    if mask.all():
        return _read(first, index, cast)
    otherwise = cast(np.full(mask.shape, np.nan)) if second is None else _read(second, index, cast)
    return np.where(mask, _read(first, index, cast), otherwise) if mask.any() else otherwise


def _read(array: Any, index: Index, then: Elementwise) -> NDArray[Any]:
    return array[index].through(then) if isinstance(array, Unread) else then(array[index])
