"""``check``: which new profiles, and which of their points, are odd."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xfpca.blocks.passes import Blocks
from xfpca.blocks.running import computing
from xfpca.layouts import Source
from xfpca.layouts.own_points import OwnPoints
from xfpca.model.evidence import Columns
from xfpca.pipeline.neighbours import predictions
from xfpca.pipeline.new_profiles import read_like, scored_from, warned_of_domain
from xfpca.pipeline.selecting import on_profile
from xfpca.pipeline.update_checks import require_comparable
from xfpca.posterior.anomalies import anomalies, combined
from xfpca.posterior.quantity import Known, settings_of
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
    """The result, and each variable's points as a table, whose ``row`` is the profile's."""
    state = state_of(fit)
    fit = on_profile(fit, state.subject.level)[0]
    sources = read_like(state, ds, variable, keywords, require_comparable)
    new = warned_of_domain(state, scored_from(fit, state, sources))
    priors = predictions(fit, state, new)
    pvalues = np.full((len(state.shown), len(priors)), np.nan)
    tables = {own: pd.DataFrame(np.zeros((0, len(COLUMNS))), columns=COLUMNS) for own in state.shown}
    for k, own in enumerate(state.shown):
        if own in new.sources:
            pvalues[k], tables[own] = _checked(new.sources[own], priors, own, state)

    layouts = {own: OwnPoints.of(source) for own, source in new.sources.items()}
    points = _on_points(state, layouts, tables)
    each = [_on_profiles(own, table, len(priors)) for own, table in tables.items()]
    profiles = {name: state.stack([own[name] for own in each]) for name in each[0]}
    profiles["outlier_pvalue"] = state.subject.variable("outlier_pvalue", combined(pvalues))
    result = _assembled(state, new.first, ds, points, profiles).assign_attrs(dropped=json.dumps(new.dropped))
    return result, {
        own.subject.name: table if own.frame.has_levels else table.assign(level=np.nan) for own, table in tables.items()
    }


def _checked(source: Source, priors: Floats, own: Variable, state: FitState) -> tuple[Floats, pd.DataFrame]:
    both = Blocks.zipped([source.blocks, Blocks.of_table(priors, source.blocks.sizes)])
    starts = np.cumsum([0, *source.blocks.sizes[:-1]]).tolist()
    pvalues, tables = zip(*both.map_each(_of_block, starts, own, state.columns, state.tails).gather(), strict=True)
    return np.concatenate(pvalues), pd.DataFrame(np.vstack(tables), columns=COLUMNS).astype({"row": np.int64})


def _of_block(
    part: tuple[Block, Floats], start: int, own: Variable, columns: Columns, tails: Tails
) -> tuple[Floats, Floats]:
    block, priors = part
    pvalues, anomaly, expected = anomalies(own, Known(columns.posterior(priors), settings_of(block), block), tails)
    return pvalues, np.column_stack([start + block.owner, block.level, block.value, expected, anomaly])


def _on_profiles(own: Variable, table: pd.DataFrame, count: int) -> dict[str, xr.Variable]:
    """The points of a shifted layer share one anomaly, and the worst of them is the farthest from what was expected."""
    order = np.lexsort((abs(own.values.difference(*table[["value", "expected"]].to_numpy().T)), abs(table["anomaly"])))
    worst = table.iloc[order].drop_duplicates("row", keep="last").set_index("row").reindex(range(count))
    level = worst["level"].to_numpy() if own.frame.has_levels else np.full(count, np.nan)
    units = {key: value for key, value in own.subject.level_attrs.items() if key == "units"}
    n_points = np.bincount(table["row"].to_numpy(np.int64), minlength=count).astype(np.int32)
    return {
        "worst_level": xr.Variable("profile", level, {"long_name": "level of the oddest point"} | units),
        "worst_anomaly": xr.Variable("profile", worst["anomaly"].to_numpy(), ANOMALY),
        "n_points": own.subject.variable("n_points", n_points),
    }


def _on_points(
    state: FitState, layouts: Mapping[Variable, OwnPoints], tables: Mapping[Variable, pd.DataFrame]
) -> dict[str, xr.Variable]:
    """Variables on different sample dimensions cannot be stacked, so each then has its own name."""
    first = layouts[max(layouts, key=lambda own: (own in tables, own.frame.has_levels))]
    each: dict[Variable, dict[str, xr.Variable]] = {}
    for own, table in tables.items():
        values = table[["anomaly", "expected"]].to_numpy()
        if own in layouts and (own.frame.has_levels or layouts[own].sizes == first.sizes or len(tables) == 1):
            anomaly, expected = layouts[own].at_points(table[["row", "level", "value"]], values)
        else:
            anomaly, expected = first.at_profiles(table["row"].to_numpy(np.int64), values)
        anomaly.attrs = dict(ANOMALY)
        expected.attrs = state.subject.attrs("expected")
        each[own] = {"anomaly": anomaly, "expected": expected}
    if len({frozenset(own["anomaly"].dims) for own in each.values()}) == 1:
        return {name: state.stack([own[name] for own in each.values()]) for name in ("anomaly", "expected")}
    return {portable.label_name(f"{name}_{own.subject.name}"): x for own in each for name, x in each[own].items()}


def _assembled(
    state: FitState, source: Source, ds: Any, points: dict[str, xr.Variable], profiles: dict[str, xr.Variable]
) -> xr.Dataset:
    """The points keep the data's own indexes, so that they align with the data. The profiles' labels give way."""
    sizes = {dim: size for own in points.values() for dim, size in own.sizes.items()}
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
