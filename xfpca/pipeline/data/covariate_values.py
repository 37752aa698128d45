"""From the user's ``covariates=`` to each one's values, in measured profiles or at the places of a request."""

import os
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from xfpca.correlation.solver import Places
from xfpca.covariates.fields import Field, field_of
from xfpca.covariates.files import opened
from xfpca.covariates.periods import with_periods
from xfpca.errors import ArgumentError, DataError, warn
from xfpca.layouts import Clock, Source
from xfpca.layouts.candidates import as_spelled
from xfpca.layouts.levelless import of_profiles
from xfpca.layouts.packing import packing_of
from xfpca.layouts.positions import positions_of
from xfpca.layouts.values import clean
from xfpca.model.covariates import Covariate, Predictors
from xfpca.model.data import with_covariates
from xfpca.model.evidence import pack
from xfpca.results.state import FitState
from xfpca.stats.block import Floats

Named = dict[str, xr.DataArray]
Values = Mapping[str, NDArray[Any]]  # numbers with NaN for none, or text with ""


def named(given: Any, ds: xr.Dataset | None) -> Named:
    """Turn any form of ``covariates=`` into DataArrays by name.

    Names are looked up in ``ds``. A Dataset or a file gives all its variables.
    """
    if given is None:
        return {}
    if isinstance(given, xr.Dataset):
        return {str(name): array for name, array in with_periods(given).data_vars.items() if array.ndim}
    if isinstance(given, Mapping):
        return {str(name): _one(name, value, ds) for name, value in given.items()}
    if isinstance(given, xr.DataArray):
        return {str(given.name or "covariate"): given}
    if isinstance(given, pd.Series | pd.DataFrame):
        return named(given.rename_axis("time").to_xarray(), ds)
    if isinstance(given, str | os.PathLike):
        return _by_name(given, ds)
    if not isinstance(given, list | tuple | np.ndarray):
        raise ArgumentError(f"covariates= takes names, a Dataset, a DataArray or a path, not a {type(given).__name__}.")
    pairs = [pair for item in given for pair in named(item, ds).items()]
    if len(twice := [name for k, (name, _) in enumerate(pairs) if name in dict(pairs[:k])]):
        raise ArgumentError(f"covariates= holds {twice[0]!r} twice. Give each once, under a name of its own.")
    return dict(pairs)


def _by_name(given: str | os.PathLike, ds: xr.Dataset | None) -> Named:
    if ds is not None and isinstance(given, str) and (name := as_spelled(ds, given)) in ds.variables:
        return {str(name): ds[name]}
    if isinstance(given, os.PathLike) or Path(given).suffix or Path(given).exists():
        return named(opened(given), ds)
    if ds is None:
        raise ArgumentError(
            f"covariates= names {given!r}, but there are no data to look it up in. Give its values, as a Dataset or "
            f"as in covariates={{{given!r}: 1.0}}."
        )
    near = get_close_matches(given, list(map(str, ds.variables)), 1)
    cure = f"Did you mean {near[0]!r}?" if near else "Name one of theirs, or give a Dataset or a path."
    raise ArgumentError(f"covariates= names {given!r}, which the data do not have. {cure}")


def _one(name: Hashable, value: Any, ds: xr.Dataset | None) -> xr.DataArray:
    if isinstance(value, str) and ds is not None and value in ds.variables:
        return ds[value]
    if isinstance(value, pd.Series):
        return value.rename_axis("time").to_xarray()
    if not isinstance(value, xr.DataArray | xr.Variable) and np.ndim(value):
        raise ArgumentError(f"The covariate {name!r} has no dimensions to place it by. Give it as a DataArray.")
    return xr.DataArray(value)


def plain(values: NDArray[Any], name: str, is_category: bool = False) -> NDArray[Any]:
    """Convert to floats with NaN for missing values or, for a category, to text with "" for them.

    The category 2.0 becomes "2".
    """
    if values.dtype.kind in "iuf" and not is_category:
        return np.where(np.isfinite(values), values, np.nan).astype(np.float64)
    if values.dtype.kind in "Mmc":
        raise DataError(f"The covariate {name!r} holds {values.dtype} values. Give numbers, text or booleans.")
    codes, distinct = pd.factorize(values.astype(object))
    return np.array([*(f"{label:g}" if isinstance(label, float) else str(label) for label in distinct), ""])[codes]


def _lies_on(data: xr.DataArray, sizes: Mapping[Hashable, int], labels: Mapping[Any, Any]) -> bool:
    """Whether it has a value for each element of these dimensions, as opposed to being a grid of its own."""
    is_sized = all(sizes.get(dim) == size for dim, size in data.sizes.items())
    labelled = [dim for dim in data.dims if dim in data.coords]
    return is_sized and all(dim in labels and np.array_equal(data[dim].values, labels[dim].values) for dim in labelled)


def _field(name: str, data: xr.DataArray, clock: Clock | None, whose: str) -> Field:
    if (field := field_of(data.rename(name), clock)) is None:
        raise DataError(
            f"The covariate {name!r} lies on {dict(data.sizes)}, which are neither {whose} dimensions, with the same "
            "labels, nor a time, a latitude and a longitude. Select one element of any other dimension."
        )
    return field


def in_profiles(given: Named, source: Source) -> tuple[Values, set[str]]:
    """Each covariate's value at each profile, and the names of those that depend on time alone."""
    values, indices, ds = {}, set(), (source.host or source).origin.ds
    for name, data in given.items():
        # Reading may have reshaped a variable of the data, as it does one that concat() has broadcast.
        data = ds[data.name] if data.name in ds.variables and data.ndim > ds[data.name].ndim else data
        is_theirs = data.ndim and _lies_on(data, ds.sizes, ds.coords)
        if is_theirs and (column := of_profiles(source, name, data.variable)) is not None:
            values[name] = plain(column, name, "flag_values" in data.attrs)
            continue
        field = _field(name, data, source.clock, "the profiles'")
        degrees = positions_of(source) if field.is_local else np.full((len(source.time), 2), np.nan)
        if degrees is None:
            raise DataError(
                f"The covariate {name!r} varies from place to place, and the profiles have no positions. Name them "
                "with latitude= and longitude=, or select the covariate at their station."
            )
        values[name] = plain(field.at(source.time, degrees), name, field.is_category)
        indices |= set() if field.is_local else {name}
    return values, indices


def table_of(covariates: Sequence[Covariate], values: Values, time: Floats, series: Any) -> Floats:
    """The standardised table, on (profile, covariate). ``series`` holds the profiles' ids of series, or is None."""
    ids = np.broadcast_to(np.asarray("" if series is None else series).astype(str), len(time))
    for covariate in (covariate for covariate in covariates if covariate.source in values):
        if covariate.categories:
            values = {**values, covariate.source: plain(values[covariate.source], covariate.source, True)}
        elif values[covariate.source].dtype.kind != "f":
            raise DataError(
                f"The covariate {covariate.source!r} was fitted as a number, and here it is text. Convert it."
            )
    return np.column_stack([covariate.standardised(values, time, ids) for covariate in covariates])


def with_table(source: Source, table: Floats | None) -> Source:
    return replace(source, blocks=with_covariates(source.blocks, table), covariates=table)


def wanted(state: FitState, given: Any, ds: xr.Dataset | None) -> Named:
    """The fit's covariates that the user gives now or, failing that, that the data hold."""
    units = {covariate.source: covariate.units for covariate in state.covariates if covariate.source}
    offered = named(given, ds)
    if given is not None and not offered.keys() & units.keys():
        have = f"The fit's are {list(units)}" if units else "The fit has none, so leave it out"
        raise ArgumentError(f"covariates= holds {list(offered)}, and none of them was fitted. {have}.")
    offered = {name: ds[name] for name in units if ds is not None and name in ds.variables} | offered
    for name in units.keys() & offered.keys():
        if (theirs := str(offered[name].attrs.get("units", ""))) and units[name] not in ("", theirs):
            warn(
                f"{name!r} is in {theirs!r}, but the fit was in {units[name]!r}. Nothing is converted: check the units."
            )
    return {name: offered[name] for name in units if name in offered}


def like_fitted(state: FitState, given: Any, source: Source) -> Floats | None:
    """The table of covariates for new profiles, standardised as the fit's was."""
    offered = wanted(state, given, (source.host or source).origin.ds)
    if not state.covariates:
        return None
    series = source.labels["series"].values if "series" in source.labels else None
    values = in_profiles(offered, source)[0]
    for name, known in {
        covariate.source: covariate.categories for covariate in state.covariates if covariate.categories
    }.items():
        if name in values and (new := set(plain(values[name], name, True).tolist()) - {"", *known}):
            warn(f"The fit knows no category {min(new)!r} of {name!r}, so those profiles count as lacking it.")
    return table_of(state.covariates, values, source.time, series)


@dataclass(frozen=True, eq=False)
class RequestedCovariates:
    """The covariates at the places of a request. Nothing is read until a chunk of those places is asked for."""

    covariates: Sequence[Covariate]
    sources: Mapping[str, Field | xr.Variable]
    series: Any
    predictors: Predictors | None
    bands: int

    @classmethod
    def of(cls, state: FitState, given: Any, sizes: Mapping[Hashable, int], labels: Mapping, series: Any) -> Self:
        sources: dict[str, Field | xr.Variable] = {}
        for name, data in wanted(state, given, None).items():
            is_theirs = _lies_on(data, sizes, labels)
            sources[name] = data.variable if is_theirs else _field(name, data, state.subject.clock, "the request's")
        return cls(state.covariates, sources, series, state.predictors, state.columns.bands)

    def at(self, places: Places, chunk: Mapping[Hashable, Any], shape: Mapping[Any, int]) -> Places:
        """Add the covariates to the places of one chunk.

        ``chunk`` selects them from the request, where they have this shape.
        """
        if not self.covariates:
            return places
        values = {}
        for name, source in self.sources.items():
            if isinstance(source, Field):
                values[name] = plain(source.at(places.time, places.degrees), name, source.is_category)
            else:
                raw = source.isel(chunk, missing_dims="ignore").compute(scheduler="synchronous").set_dims(shape).values
                values[name] = plain(clean(raw.ravel(), packing_of(source)), name)
        table, evidence = table_of(self.covariates, values, places.time, self.series), None
        if self.predictors and not np.isnan(table[:, self.predictors.columns]).all():
            predicted = self.predictors.evidence(table)[0]
            evidence = np.pad(pack(predicted.shift, predicted.precision), ((0, 0), (0, 2 * self.bands)))
        return replace(places, covariates=table, evidence=evidence)
