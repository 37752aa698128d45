"""``check``: which new profiles, and which of their points, are odd."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xfpca.blocks.passes import Blocks
from xfpca.blocks.running import computing
from xfpca.errors import warn
from xfpca.layouts import Source
from xfpca.layouts.own_points import OwnPoints
from xfpca.model.evidence import Columns
from xfpca.pipeline.data.new_profiles import read_like, scored_from
from xfpca.pipeline.queries.neighbours import predictions
from xfpca.pipeline.queries.selecting import on_profile
from xfpca.pipeline.updating.checks import of_domain, require_comparable
from xfpca.posterior.anomalies import anomalies, combined
from xfpca.posterior.quantity import ProfilePosteriors, settings_of
from xfpca.posterior.surprise import Tails
from xfpca.results import portable
from xfpca.results.edits import state_of
from xfpca.results.state import FitState, Variable
from xfpca.stats.block import Block, Floats

ANOMALY = {"long_name": "departure from the expected value, in standard errors", "units": "1"}
COLUMNS = ["row", "level", "value", "expected", "anomaly"]


@computing()
def check(
    fit: xr.Dataset, ds: Any, variable: Any, keywords: Mapping[str, Any]
) -> tuple[xr.Dataset, dict[str, pd.DataFrame]]:
    """Return the result, and for each variable a table of its points.

    The column ``row`` is the index of a point's profile.
    """
    state = state_of(fit)
    fit = on_profile(fit, state.subject.level)[0]
    sources = read_like(state, ds, variable, keywords, require_comparable)
    new = scored_from(fit, state, sources)
    for caution in of_domain(new):  # a daily check must stay quiet about the points that the fit's domain always drops
        warn(caution)
    priors = predictions(fit, state, new)
    pvalues = np.full((len(state.shown), len(priors)), np.nan)
    tables = {variable: pd.DataFrame(np.zeros((0, len(COLUMNS))), columns=COLUMNS) for variable in state.shown}
    for k, fitted in enumerate(state.shown):
        if fitted in new.sources:
            pvalues[k], tables[fitted] = _checked(new.sources[fitted], priors, fitted, state)

    layouts = {variable: OwnPoints.of(source) for variable, source in new.sources.items()}
    points = _on_points(state, layouts, tables)
    per_variable = [_on_profiles(variable, table, len(priors)) for variable, table in tables.items()]
    profiles = {name: state.stack([arrays[name] for arrays in per_variable]) for name in per_variable[0]}
    profiles["outlier_pvalue"] = state.subject.variable("outlier_pvalue", combined(pvalues))
    result = _assembled(state, new.first, ds, points, profiles).assign_attrs(dropped=json.dumps(new.dropped))
    return result, {
        variable.subject.name: table if variable.frame.has_levels else table.assign(level=np.nan)
        for variable, table in tables.items()
    }


def _checked(source: Source, priors: Floats, variable: Variable, state: FitState) -> tuple[Floats, pd.DataFrame]:
    both = Blocks.zipped([source.blocks, Blocks.of_table(priors, source.blocks.sizes)])
    starts = np.cumsum([0, *source.blocks.sizes[:-1]]).tolist()
    pvalues, tables = zip(*both.map_each(_of_block, starts, variable, state.columns, state.tails).gather(), strict=True)
    return np.concatenate(pvalues), pd.DataFrame(np.vstack(tables), columns=COLUMNS).astype({"row": np.int64})


def _of_block(
    part: tuple[Block, Floats], start: int, variable: Variable, columns: Columns, tails: Tails
) -> tuple[Floats, Floats]:
    block, priors = part
    pvalues, anomaly, expected = anomalies(
        variable, ProfilePosteriors(columns.posterior(priors), settings_of(block), block), tails
    )
    return pvalues, np.column_stack([start + block.owner, block.level, block.value, expected, anomaly])


def _on_profiles(variable: Variable, table: pd.DataFrame, count: int) -> dict[str, xr.Variable]:
    """Each profile's oddest point.

    The points of a shifted layer share one anomaly, so the largest departure decides.
    """
    order = np.lexsort(
        (abs(variable.values.difference(*table[["value", "expected"]].to_numpy().T)), abs(table["anomaly"]))
    )
    worst = table.iloc[order].drop_duplicates("row", keep="last").set_index("row").reindex(range(count))
    level = worst["level"].to_numpy() if variable.frame.has_levels else np.full(count, np.nan)
    units = {key: value for key, value in variable.subject.level_attrs.items() if key == "units"}
    n_points = np.bincount(table["row"].to_numpy(np.int64), minlength=count).astype(np.int32)
    return {
        "worst_level": xr.Variable("profile", level, {"long_name": "level of the oddest point"} | units),
        "worst_anomaly": xr.Variable("profile", worst["anomaly"].to_numpy(), ANOMALY),
        "n_points": variable.subject.variable("n_points", n_points),
    }


def _on_points(
    state: FitState, layouts: Mapping[Variable, OwnPoints], tables: Mapping[Variable, pd.DataFrame]
) -> dict[str, xr.Variable]:
    """The anomalies and expected values on the data's dimensions.

    Variables on different sample dimensions cannot be stacked, so each then gets an array with its own name.
    """
    first = layouts[max(layouts, key=lambda variable: (variable in tables, variable.frame.has_levels))]
    per_variable: dict[Variable, dict[str, xr.Variable]] = {}
    for variable, table in tables.items():
        values = table[["anomaly", "expected"]].to_numpy()
        if variable in layouts and (
            variable.frame.has_levels or layouts[variable].sizes == first.sizes or len(tables) == 1
        ):
            anomaly, expected = layouts[variable].at_points(table[["row", "level", "value"]], values)
        else:
            anomaly, expected = first.at_profiles(table["row"].to_numpy(np.int64), values)
        anomaly.attrs = dict(ANOMALY)
        expected.attrs = state.subject.attrs("expected")
        per_variable[variable] = {"anomaly": anomaly, "expected": expected}
    if len({frozenset(arrays["anomaly"].dims) for arrays in per_variable.values()}) == 1:
        return {
            name: state.stack([arrays[name] for arrays in per_variable.values()]) for name in ("anomaly", "expected")
        }
    return {
        portable.label_name(f"{name}_{variable.subject.name}"): x
        for variable in per_variable
        for name, x in per_variable[variable].items()
    }


def _assembled(
    state: FitState, source: Source, ds: Any, points: dict[str, xr.Variable], profiles: dict[str, xr.Variable]
) -> xr.Dataset:
    """Join all into a Dataset.

    The points keep the data's indexes, so that they align, and clashing labels are renamed.
    """
    sizes = {dim: size for array in points.values() for dim, size in array.sizes.items()}
    indexes = ds.coords.to_dataset()[[dim for dim in sizes if dim in ds.indexes]].reset_coords(drop=True).coords
    taken = [*state.names(), *points, *profiles, *map(str, [*sizes, *indexes])]
    labels, dim = state.subject.labels(source.labels, taken), "profile"
    if sizes.get("profile", len(source.time)) != len(source.time):  # as in data on (station, profile, level)
        dim = "checked_profile"
    ids = labels.get("profile")
    if ids is not None and (dim != "profile" or "profile" in indexes):
        del labels["profile"]
        if dim != "profile" or not np.array_equal(ids.values, indexes["profile"].values):
            labels.setdefault("profile_id", ids)
    result = xr.Dataset(profiles, labels | state.names())
    return (result if dim == "profile" else result.rename_dims(profile=dim)).assign(points).assign_coords(indexes)
