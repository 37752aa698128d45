"""A fit in a few lines of text."""

from collections.abc import Callable, Iterator
from textwrap import fill

import numpy as np
import pandas as pd
import xarray as xr

from xfpca.correlation.space.description import by_region
from xfpca.model.values import Z95
from xfpca.pipeline.data import coasts
from xfpca.pipeline.queries.selecting import on_profile, series_codes
from xfpca.pipeline.validating.verdict import report
from xfpca.results.checks import count, mapping, require, text, texts
from xfpca.results.edits import state_of
from xfpca.results.migration import migrated
from xfpca.results.state import FitState, Variable, chosen_modes
from xfpca.results.validation import is_validation
from xfpca.stats.block import Floats

Ends = tuple[float, float] | None

MOST_ROWS, LINE, GAP = 8, 100, "  "
WIDEST_FACTOR = 10  # each way, beyond which an interval says nothing
UNKNOWN = "undetermined"
SEASONAL, DAILY = 0.2, 0.03  # of the variance in such a cycle, from which it is worth modelling
BY_CHANCE = 12  # over the number of profiles: a share that two waves seldom reach by chance
NEXT_TO_NOTHING = 0.1  # of the variance
SPREAD_OUT = 200.0  # km
NOISE_LEVELS = 101
VALUE_PHRASES = {"linear": "", "log": ", as logarithms,", "circular": ", as angles,"}
# For each count among the attributes: what to say of one, and of several.
COUNT_PHRASES = {
    "profiles_excluded": ("profile was left out by where=", "profiles were left out by where="),
    "profiles_empty": ("profile has no usable point", "profiles have no usable point"),
    "profiles_untimed": (
        "profile has no time, and is taken as independent",
        "profiles have no time, and are taken as independent",
    ),
    "profiles_on_land": (
        "profile lies on the relief's land, and is kept in the nearest water",
        "profiles lie on the relief's land, and are kept in the nearest water",
    ),
    "profiles_under_floor": (
        "profile reaches deeper than the relief's floor, and is kept whole",
        "profiles reach deeper than the relief's floor, and are kept whole",
    ),
    "profiles_gross": ("gross profile does not shape the modes", "gross profiles do not shape the modes"),
    "points_flagged": (
        "point that the file marks as bad was used; see good_flags=",
        "points that the file marks as bad were used; see good_flags=",
    ),
    "points_without_error": (
        "point has no error, and gets the typical one",
        "points have no error, and get the typical one",
    ),
    "points_outlying": (
        "outlying point counts for less than the others",
        "outlying points count for less than the others",
    ),
}


class Text(str):
    """A string that shows as it reads, at a prompt too."""

    def __repr__(self) -> str:
        return str(self)


def summary(fit: xr.Dataset) -> Text:
    if is_validation(fit):
        return Text(report(fit))
    state, fit = state_of(fit), migrated(fit)
    notes = [*_of_time(fit, state), *_of_counts(fit, ["profiles_untimed"]), *_of_covariates(fit, state)]
    if state.listed:
        for variable in state.shown:
            remarks = [*_of_variance(variable), *_of_points(variable)]
            notes += ["", f"{_title(variable)}: {_sizes(variable.record)}", *remarks]
    else:
        notes = [*_of_variance(state.only), *notes, *_of_points(state.only)]
    notes = [fill(note, LINE, subsequent_indent="  ") for note in notes]
    return Text("\n".join([*_heading(fit, state), "", *_table(fit, state), "", *notes]))


def _title(variable: Variable) -> str:
    subject, frame = variable.subject, variable.frame
    if not frame.has_levels:
        return f"{subject.name}{VALUE_PHRASES[subject.values] or ','} with one value for each profile"
    domain = _with_units(f"{frame.low:g} to {frame.high:g}", str(subject.level_attrs.get("units", "")))
    return f"{subject.name}{VALUE_PHRASES[subject.values]} against {subject.level}, {domain}, on a {frame.scale} scale"


def _sizes(record: xr.Dataset) -> str:
    return f"{count(record, 'profiles_used'):,} profiles, {count(record, 'points_used'):,} points"


def _with_units(size: str, units: str) -> str:
    return size if units in ("", "1") else f"{size} {units}"


def _counted(n: int, singular: str, plural: str) -> str:
    return f"{n:,} {singular if n == 1 else plural}"


def _short(value: float, digits: int) -> str:
    """A number rounded to significant digits, with an exponent only where it is very large or small."""
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if 1e4 <= abs(rounded) < 1e9 else f"{rounded:g}"


def _values(fit: xr.Dataset, name: str) -> Floats:
    require(fit, name)
    return np.atleast_1d(fit[name].values)


def _heading(fit: xr.Dataset, state: FitState) -> Iterator[str]:
    terms, clock, names = (
        state.modes.terms,
        state.subject.clock,
        [variable.subject.name for variable in state.variables],
    )
    yield f"{', '.join(names)}, with shared scores" if state.listed else _title(state.only)
    model = [f"method {text(fit, 'method')}"]
    if terms.trend:
        model.append("a trend")
    if terms.harmonics:
        model.append(_counted(terms.harmonics, "annual harmonic", "annual harmonics"))
    model += [f"a cycle of {_with_units(f'{period:.4g}', clock.units if clock else '')}" for period in terms.cycles]
    model += [f"the covariates {', '.join(covariate.name for covariate in state.covariates if covariate.name)}"] * bool(
        state.covariates
    )
    yield f"{_sizes(fit)}; {', '.join(model)}"
    if not _values(fit, "converged").all():
        yield "The fit did not converge."


def _table(fit: xr.Dataset, state: FitState) -> Iterator[str]:
    modes, shares = chosen_modes(fit, state.modes.rank) + 1, _values(fit, "explained_variance_ratio")
    columns = [
        ["mode", *map(str, modes)],
        *_with_intervals(fit, "explained_variance", "variance", _variance_ends),
        ["share", *(f"{share:.1%}" for share in shares)],
    ]
    if state.solver.links_profiles:
        columns += _of_scales(fit)
    columns = [column[: 1 + MOST_ROWS] for column in columns]
    if sum(max(map(len, column)) + len(GAP) for column in columns) > LINE + len(GAP):  # the units go below
        columns = [[*title.replace(" [", "\n[", 1).partition("\n")[::2], *cells] for title, *cells in columns]
    widths = [max(map(len, column)) for column in columns]
    for row in zip(*columns, strict=True):
        yield GAP.join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
    if len(modes) > MOST_ROWS:
        yield f"and {len(modes) - MOST_ROWS} more, with {shares[MOST_ROWS:].sum():.1%} of the variance"


def _of_scales(fit: xr.Dataset) -> Iterator[list[str]]:
    """Columns for the parameters of the correlation that the fit holds, with intervals where it holds their errors."""
    if "length_scale" in fit.data_vars:
        yield _plainly(fit, "length_scale", "length")
    for name, title, ends in (("timescale", "time scale", _timescale_ends), ("nugget", "nugget", _nugget_ends)):
        if f"{name}_error" in fit.data_vars:
            yield from _with_intervals(fit, name, title, ends)
        elif name in fit.data_vars:
            yield _plainly(fit, name, title)


def _plainly(fit: xr.Dataset, name: str, title: str) -> list[str]:
    return [f"{title} [{fit[name].attrs.get('units', '1')}]", *(_short(value, 3) for value in _values(fit, name))]


def _of_space(fit: xr.Dataset, state: FitState) -> Iterator[str]:
    shares = np.atleast_2d(fit["variance_share"].transpose(..., "part").values)
    shares = np.average(shares, axis=0, weights=_values(fit, "explained_variance"))
    parts = ", ".join(f"{share:.1%} {name}" for share, name in zip(shares, fit["part"].values, strict=True))
    yield f"Space: the modes' variance is {parts}."
    if "timescale" in fit:
        yield "The lengths and time scales in the table are those of the transient part alone."
    yield _of_regions(fit, state)
    if (weight := _values(fit, "model_reading_weight")[0]) < 1:
        fate = f"count for {_short(100 * weight, 2)}% of their weight in" if weight else "are left out of"
        yield (
            f"Single readings {fate} the maps, since the other profiles are predicted better that way. They may hold "
            "what the modes do not, such as a skin at the surface."
        )
    yield from _of_counts(fit, ["profiles_on_land", "profiles_under_floor"] if state.sea_floor else [])
    if unplaced := count(fit, "profiles_unplaced"):
        lacking = _counted(unplaced, "profile has no position, and is", "profiles have no position, and are")
        yield f"{lacking} taken as independent."


def _of_regions(fit: xr.Dataset, state: FitState) -> str:
    """A sentence on the regions. It comes from the state, since a fit of format 2 has no ``region_*`` variables."""
    variances = by_region(state.solver, state.modes.variances)["variance"]
    deviations = np.sqrt(variances[:, chosen_modes(fit, state.modes.rank)].sum(axis=1))
    if len(deviations) == 1:
        return "Regions: 1, which holds all the profiles."
    ratio = _short(deviations.max() / deviations.min(), 2)
    varies = "is the same in all" if ratio == "1" else f"varies {ratio}-fold among them; see plot.regions()"
    return f"Regions: {len(deviations):,}. The standard deviation of the anomalies {varies}."


def _with_intervals(fit: xr.Dataset, name: str, title: str, ends: Callable[[float, float], Ends]) -> list[list[str]]:
    """Two columns of the table, titles first."""
    values, errors, units = _values(fit, name), _values(fit, f"{name}_error"), fit[name].attrs.get("units", "1")
    intervals = (ends(float(value), float(error)) for value, error in zip(values, errors, strict=True))
    return [
        [title if units == "1" else f"{title} [{units}]", *(_short(value, 3) for value in values)],
        ["95% interval", *(" to ".join(_short(end, 3) for end in pair) if pair else UNKNOWN for pair in intervals)],
    ]


def _within_factor(value: float, factor: float) -> Ends:
    return (value / factor, value * factor) if factor <= WIDEST_FACTOR else None


def _variance_ends(value: float, error: float) -> Ends:
    """A log-normal 95% interval, with the relative error as that of the logarithm."""
    return _within_factor(value, np.exp(Z95 * error / value)) if error < WIDEST_FACTOR * value else None


def _timescale_ends(value: float, error: float) -> Ends:
    """The 95% interval of a time scale, whose error is defined as half the way to the upper end."""
    return _within_factor(value, 1 + 2 * error / value) if value > 0 else None


def _nugget_ends(value: float, error: float) -> Ends:
    low, high = round(value - Z95 * error, 3), round(value + Z95 * error, 3)
    return (max(0, low), min(1, high)) if low > 0 or high < 1 else None


def _of_variance(variable: Variable) -> Iterator[str]:
    frame, texture, parts = variable.frame, variable.channels[0].model.texture, np.zeros(3)
    if not frame.has_levels:
        return
    for channel in variable.channels:
        model, (nodes, weights) = channel.model, channel.model.basis.quadrature()
        variances = model.variances.sum(), weights @ model.fine_variance(nodes), weights @ model.noise_variance(nodes)
        parts += channel.frame.spread**2 * np.array(variances) + [0.0, 0.0, channel.frame.typical_error**2]
    modes, fine, noise = (
        f"{share:.1%}" if share > 0.001 or not share else "under 0.1%" for share in parts / parts.sum()
    )
    yield f"Variance about the mean: {modes} in the modes, {fine} in fine structure, {noise} in noise."
    if parts[0] < NEXT_TO_NOTHING * parts.sum():
        yield "The modes hold next to nothing, and the shares in the table are of that little."
    if texture:
        units = (
            variable.subject.level_attrs.get("units", "") if frame.scale == "linear" else f"on the {frame.scale} axis"
        )
        reach = _with_units(_short(texture.length * frame.length, 2), str(units))
        size = _spread(variable, variable.fine_variance)
        yield f"Fine structure: a standard deviation of {size}, over about {reach}. reconstruct(ds) includes it."
    size = _spread(variable, variable.noise_variance)
    yield f"Noise: {text(variable.record, 'noise')}, with a standard deviation of {size}."
    if frame.typical_error:
        known = _spread(variable, variable.typical_error_variance)
        yield f"Known errors: typically {known}. The noise is what remains beside them."


def _spread(variable: Variable, variance: Callable[[Floats], Floats]) -> str:
    spread = np.sqrt(variance(variable.frame.even_levels(NOISE_LEVELS)))
    low, high = _short(spread.min(), 3), _short(spread.max(), 3)
    units = "in the logarithm" if variable.values.name == "log" else variable.subject.units
    return _with_units(low if low == high else f"{low} to {high}", units)


def _of_time(fit: xr.Dataset, state: FitState) -> Iterator[str]:
    if (spread := fit.attrs.get("position_spread", 0.0)) > SPREAD_OUT:
        yield f"The profiles are spread over some {_short(2 * spread, 2)} km. Try space=True, which also gives maps."
    if (spread > SPREAD_OUT or "variance_share" in fit.data_vars) and coasts.is_at_sea(fit, state):
        yield "The profiles are at sea. With sea_floor=True, maps go round the coasts, and leave land and floor empty."
    if (share := fit.attrs.get("daily_share", 0.0)) > DAILY + BY_CHANCE / count(fit, "profiles_used"):
        yield f'A daily cycle that was not modelled holds {share:.0%} of the variance. Try cycles=["1D"].'
    if "variance_share" in fit.data_vars:
        yield from _of_space(fit, state)
    elif state.subject.clock is None:
        yield "Time: the profiles have no times, and are taken as independent."
    elif not state.solver.links_profiles and "separability_pvalue" not in fit:
        yield "Time: no correlation between profiles was estimated, and they are taken as independent."
    elif not state.solver.links_profiles:
        yield "Time: no correlation between profiles was found, so they are taken as independent, and thus separable."
    else:
        shared = fit.attrs["correlation"] == "separable"
        used = "One correlation is used for all modes." if shared else "Each mode has its own correlation."
        worth = _values(fit, "effective_sample_size")[0]
        yield f"Time: {_verdict(_values(fit, 'separability_pvalue')[0])} {used}"
        yield f"The profiles are worth {worth:,.0f} independent ones."
        if (share := fit.attrs.get("seasonal_share", 0.0)) > SEASONAL + _annual_share_by_chance(fit, state):
            yield (
                f"The long time scale looks like a season that was not modelled: an annual cycle holds {share:.0%} "
                "of the variance. Try harmonics=2."
            )


def _annual_share_by_chance(fit: xr.Dataset, state: FitState) -> float:
    """The share of the variance that slow weather puts into an annual cycle, on average, in a record of this length.

    It is the spectrum of an exponential correlation at one cycle a year, 4 tau / (1 + (omega tau)^2), over the length.
    """
    fit, clock = on_profile(fit, state.subject.level)[0], state.subject.clock
    times = pd.Series(fit["model_time"].values).groupby(series_codes(fit))
    length = (times.max() - times.min()).sum()
    if not (clock and clock.year and length):
        return 0.0
    timescale, nugget, shares = (_values(fit, name) for name in ("timescale", "nugget", "explained_variance_ratio"))
    spectrum = 4 * timescale * (1 - nugget) / (1 + (2 * np.pi * timescale / clock.year) ** 2)
    return float(shares @ spectrum / length)


def _verdict(p: float) -> str:
    evidence = "p < 0.001" if p < 0.001 else f"p = {p:.2g}"
    if p < 0.01:
        return f"the data are not separable ({evidence}): the modes have different time scales."
    if p < 0.05:
        return f"the data may not be separable ({evidence}): the modes' time scales may differ."
    return f"the data look separable ({evidence}): one time scale suits all modes."


def _of_covariates(fit: xr.Dataset, state: FitState) -> Iterator[str]:
    references = {
        covariate.source: min(covariate.categories)
        for covariate in state.covariates
        if covariate.name != covariate.source and covariate.source
    }
    for name, category in references.items():
        yield f"The effects of {name!r} are measured against its category {category!r}."
    for covariate in (covariate for covariate in state.covariates if not (covariate.is_term or covariate.is_score)):
        yield f"{covariate.name!r} explains no more than chance would, so the maps do not use it."
    for name, n in mapping(fit, "profiles_lacking").items() if state.covariates else ():
        if n:
            yield f"{_counted(n, 'profile is', 'profiles are')} used without {name!r}, which has no value there."


def _of_points(variable: Variable) -> Iterator[str]:
    dropped = mapping(variable.record, "dropped")
    causes = "; ".join(f"{cause}: {n:,}" for cause, n in dropped.items())
    total = _counted(sum(dropped.values()), "point", "points")
    yield f"Dropped: {total} ({causes})." if dropped else "Dropped: nothing."
    empty = count(variable.record, "profiles_empty")
    excluded = min(count(variable.record, "profiles_excluded"), empty) if "profiles_excluded" in variable.attrs else 0
    without = variable.record.assign_attrs(profiles_empty=empty - excluded, profiles_excluded=excluded)
    yield from _of_counts(without, ["profiles_excluded", "profiles_empty"])
    yield from _of_counts(variable.record, ["profiles_gross", "points_flagged", "points_outlying"])
    yield from _of_counts(variable.record, ["points_without_error"] * ("points_without_error" in variable.record.attrs))
    yield from texts(variable.record, "cautions")


def _of_counts(record: xr.Dataset, names: list[str]) -> Iterator[str]:
    for name in names:
        if n := count(record, name):
            yield f"{_counted(n, *COUNT_PHRASES[name])}."
