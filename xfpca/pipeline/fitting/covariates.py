"""``covariates=`` and ``steps=`` of a fit: which covariates they give, and whether the profiles can tell them apart."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from xfpca.errors import ArgumentError, DataError, LimitError
from xfpca.layouts import Source
from xfpca.model.covariates import Covariate, correlation_of
from xfpca.model.terms import Terms
from xfpca.pipeline.data.covariate_values import Named, Values, in_profiles, named, table_of
from xfpca.pipeline.options import Options
from xfpca.pipeline.queries.where import requested_times
from xfpca.stats.block import Bools, Floats

MOST_COVARIATES = 50
REPEATED = 1e-4  # the share of a covariate's variance that the others leave, under which it repeats them


def covariates_for(source: Source, options: Options) -> tuple[list[Covariate], Floats | None]:
    """The covariates that the options ask for, and their standardised table on (profile, covariate)."""
    given = named(options.covariates, (source.host or source).origin.ds)
    values, indices = in_profiles(given, source)
    covariates = [*_of_values(given, values, indices, options.request.links_series), *_of_steps(options.steps, source)]
    if not covariates:
        return [], None
    if len(covariates) > MOST_COVARIATES:
        raise LimitError(
            f"The covariates, their categories and the steps come to {len(covariates):,}, past the limit of "
            f"{MOST_COVARIATES}. Give fewer, or merge rare categories. Stations and floats belong in series=."
        )
    series = source.labels["series"].values if "series" in source.labels else None
    table = table_of(covariates, values, source.time, series)
    for k, column in enumerate(table.T):
        _require_varying(covariates[k], column, source.name)
        covariates[k] = replace(covariates[k], centre=float(np.nanmean(column)), spread=float(np.nanstd(column)))
    return covariates, table_of(covariates, values, source.time, series)


def _of_values(given: Named, values: Values, indices: set[str], by_region: bool) -> Iterator[Covariate]:
    """One covariate for each number, and one for each category but the first.

    With ``space=True`` a number is an observed score, whose link to the modes may differ by region. An index, which is
    the same everywhere, is a term of the mean too.
    """
    for name, column in values.items():
        if column.dtype.kind == "f":
            units = str(given[name].attrs.get("units", ""))
            yield Covariate(name, name, units, is_term=not by_region or name in indices, is_score=by_region)
            continue
        categories = np.unique(column[column != ""]).tolist()
        if len(categories) > MOST_COVARIATES + 1:
            raise LimitError(
                f"The covariate {name!r} has {len(categories):,} categories, past the limit of {MOST_COVARIATES + 1}. "
                "If it holds numbers, convert it with astype(float). Stations and floats belong in series=."
            )
        for category in categories[1:] or categories or [""]:  # each is measured against the first
            label = name if categories == ["False", "True"] or len(categories) < 2 else f"{name}={category}"
            yield Covariate(label, name, categories=[category, *(other for other in categories if other != category)])


def _of_steps(steps: Any, source: Source) -> Iterator[Covariate]:
    if steps is None or (isinstance(steps, Mapping | list | tuple) and not len(steps)):
        return
    if source.clock is None:
        raise DataError("steps= needs the profiles' times, and they have none. Name them with time=.")
    ids = set(source.labels["series"].values.astype(str).tolist()) if "series" in source.labels else set()
    by_series = {str(key): dates for key, dates in steps.items()} if isinstance(steps, Mapping) else {None: steps}
    for series, dates in by_series.items():
        if series is not None and series not in ids:
            known = f"They have {', '.join(map(repr, sorted(ids)[:8]))}" if ids else "Name them with series="
            raise ArgumentError(f"steps= names the series {series!r}, which the profiles do not have. {known}.")
        try:
            times = requested_times(dates, source.clock)[0]
        except ArgumentError as error:
            raise ArgumentError(f"steps= takes dates, as in steps=['2012-01-01']. {error}") from error
        for time, label in zip(times.tolist(), source.clock.labels(times), strict=True):
            date = str(label).replace("T", " ").removesuffix(".000000000").removesuffix(" 00:00:00")
            yield Covariate(f"step {date}" + (f" in {series}" if series else ""), step=time, series=series)
    stepped = [series for series in by_series if series is not None]
    yield from (Covariate("", series=series) for series in stepped[len(stepped) == len(ids) :])


def _require_varying(covariate: Covariate, column: Floats, name: str) -> None:
    known = column[~np.isnan(column)]
    if len(known) and np.ptp(known) > 1e-9 * np.abs(known).max():
        return
    if not covariate.source:
        raise DataError(
            f"{covariate.name or 'A step'!r} does not have profiles of {name!r} both before and after it. Leave it out."
        )
    if not len(known):
        raise DataError(
            f"The covariate {covariate.source!r} has no value at any profile of {name!r}. Check that its times and "
            "places cover theirs."
        )
    raise DataError(
        f"The covariate {covariate.name!r} is constant over the profiles of {name!r}, so it has no effect to be found. "
        "Leave it out."
    )


def as_terms(terms: Terms, covariates: Sequence[Covariate], table: Floats) -> Terms:
    columns = tuple(k for k, covariate in enumerate(covariates) if covariate.is_term)
    if not columns:
        return terms
    return replace(terms, covariates=columns, correlation=tuple(map(tuple, correlation_of(table[:, columns]).tolist())))


def require_distinct(terms: Terms, covariates: Sequence[Covariate], table: Floats, source: Source, used: Bools) -> None:
    """Refuse a covariate that is constant among the ``used`` profiles, or that repeats others or the ``terms``."""
    z, table = terms.at(source.time[used]), table[used]
    names = ["", *["the trend"] * terms.trend, *["the annual cycle"] * 2 * terms.harmonics]
    names += ["a cycle"] * 2 * len(terms.cycles)
    if len(z) < z.shape[1] + len(covariates) + 3:
        raise DataError(
            f"{source.name!r} has {len(z):,} profiles, too few for {len(covariates)} covariates and steps. Give fewer."
        )
    for k in sorted(range(len(covariates)), key=lambda k: bool(covariates[k].name)):
        _require_varying(covariates[k], table[:, k], source.name)
        column, rows = table[:, k], np.isfinite(table[:, k] + z.sum(axis=1))
        if rows.sum() >= z.shape[1] + 3 and np.ptp(column[rows]):
            slopes = np.linalg.lstsq(z[rows], column[rows])[0]
            if np.var(column[rows] - z[rows] @ slopes) < REPEATED * np.var(column[rows]):
                parts = np.abs(slopes) * z[rows].std(axis=0) > 0.05 * column[rows].std()
                others = " and ".join(dict.fromkeys(np.array(names)[parts].tolist()))
                raise DataError(
                    f"The covariate {covariates[k].name!r} repeats {others}, so their effects cannot be told apart. "
                    "Leave one out."
                )
        z = np.column_stack([z, column])
        names.append(repr(covariates[k].name) if covariates[k].name else f"the series {covariates[k].series!r}")


def without_idle_scores(covariates: Sequence[Covariate], is_telling: Bools) -> list[Covariate]:
    """Stop using as a score any covariate that explains no more than chance, since its link would only add noise.

    The last entries of ``is_telling`` are for the covariates that are terms, and then for the others.
    """
    order = sorted(range(len(covariates)), key=lambda k: not covariates[k].is_term)
    telling = dict(zip(order[::-1], is_telling[::-1].tolist(), strict=False))
    return [replace(covariate, is_score=covariate.is_score and telling[k]) for k, covariate in enumerate(covariates)]


def counts(covariates: Sequence[Covariate], table: Floats, used: Bools) -> dict[str, int]:
    """For each of the user's covariates, the number of profiles with points that have no value of it."""
    lacking = zip(covariates, np.isnan(table[used]).sum(axis=0).tolist(), strict=True)
    return {covariate.source: count for covariate, count in lacking if covariate.source}
