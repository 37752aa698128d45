"""What the figures of ``validate`` mean, in words and in a small table."""

from collections.abc import Iterator
from textwrap import fill

import numpy as np
import xarray as xr

from xfpca.results.validation import IN_TIME, Validated, each_variable

ROUNDING = 1e-6  # relative; where nothing informs a held-out profile, the fit and the baseline are the same curve
LEAST_GAIN = 0.01  # of the baseline's error
NOMINAL, SLACK = 0.95, 0.03  # of the coverage
TABLE_ROWS = 5


def baseline_wins(own: Validated) -> bool:
    return own.overall["rmse"] > (1 + ROUNDING) * own.overall["rmse_baseline"]


def of_errors(result: xr.Dataset, own: Validated) -> str:
    ours, theirs = own.overall["rmse"], own.overall["rmse_baseline"]
    name, baseline, held = own.subject.name, result.attrs["baseline"], f"held-out {result.attrs['hold_out']}"
    units = "" if own.subject.units in ("", "1") else f" {own.subject.units}"
    if baseline_wins(own):
        return (
            f"The baseline wins: {baseline} predicts {held} of {name} better than the fit, "
            f"with an RMS error of {theirs:.4g} against {ours:.4g}{units}."
        )
    if ours >= (1 - LEAST_GAIN) * theirs:
        return (
            f"The fit predicts {held} of {name} no better than {baseline}, "
            f"with an RMS error of {ours:.4g} against {theirs:.4g}{units}."
        )
    return (
        f"The fit predicts {held} of {name} better than {baseline}, "
        f"with an RMS error of {ours:.4g} against {theirs:.4g}{units}, or {1 - ours / theirs:.0%} less."
    )


def of_time(own: Validated) -> list[str]:
    """One sentence, or none where the profiles were not interpolated in time."""
    if IN_TIME not in own.overall:
        return []
    ours, theirs = own.overall["rmse"], own.overall[IN_TIME]
    error = f"an RMS error of {theirs:.4g}" + ("" if own.subject.units in ("", "1") else f" {own.subject.units}")
    if ours < (1 - LEAST_GAIN) * theirs:
        return [f"Interpolation in time has {error}, and the fit's is {1 - ours / theirs:.0%} less."]
    outcome = "better than" if theirs < (1 - LEAST_GAIN) * ours else "as well as"
    return [f"Interpolation in time does {outcome} the fit, with {error}."]


def of_coverage(own: Validated) -> str:
    coverage, points = own.overall["coverage"], own.overall["n_points"]
    slack = max(SLACK, 2 * np.sqrt(NOMINAL * (1 - NOMINAL) / max(points, 1)))  # few points stray further by chance
    if abs(coverage - NOMINAL) <= slack:
        return f"The 95% intervals hold {coverage:.1%} of the measurements."
    fault, errors = ("narrow", "understates") if coverage < NOMINAL else ("wide", "overstates")
    return (
        f"The 95% intervals are too {fault}: they hold {coverage:.1%} of the measurements, "
        f"so the fit {errors} its errors."
    )


def _of_convergence(result: xr.Dataset) -> list[str]:
    failed, cure = result.attrs.get("folds_unconverged"), "Try another scale=, noise='constant' or method='kernel'."
    return [f"The fit did not converge in {failed} of the {result.attrs['folds']} folds. {cure}"] if failed else []


def _remarks(result: xr.Dataset) -> list[str]:
    unlinked = result.attrs["hold_out"] == "series" and not result.attrs.get("space")
    return ["Only with space=True does one series inform another."] * unlinked + _of_convergence(result)


def _of_variable(result: xr.Dataset, own: Validated) -> str:
    return " ".join([of_errors(result, own), *of_time(own), of_coverage(own)])


def verdict(result: xr.Dataset) -> str:
    return " ".join([*(_of_variable(result, own) for own in each_variable(result)), *_remarks(result)])


def cautions(result: xr.Dataset) -> list[str]:
    """The part of the verdict that must not be missed."""
    return [*(of_errors(result, own) for own in each_variable(result) if baseline_wins(own)), *_of_convergence(result)]


def heading(result: xr.Dataset) -> str:
    return f"{str(result.attrs['hold_out']).capitalize()} held out in {result.attrs['folds']} folds"


def report(result: xr.Dataset) -> str:
    lines = [f"{heading(result)}; the baseline is {result.attrs['baseline']}"]
    for own in each_variable(result):
        lines += ["", fill(_of_variable(result, own), 100), "", *_table(own)]
    for remark in _remarks(result):
        lines += ["", fill(remark, 100)]
    return "\n".join(lines)


def _table(own: Validated) -> Iterator[str]:
    """Neighbouring bins share a row."""
    units, by_level = own.subject.level_attrs.get("units"), own.by_level
    titles = {"rmse": "rmse", "rmse_baseline": "baseline"} | ({IN_TIME: "in time"} if IN_TIME in by_level else {})
    rows = [(own.subject.level + (f" [{units}]" if units else ""), "points", *titles.values(), "coverage")]
    for bins in np.array_split(np.arange(len(own.levels)), TABLE_ROWS):
        if len(filled := bins[by_level["n_points"][bins] > 0]):
            points = by_level["n_points"][filled]
            errors = {k: np.average(by_level[k][filled] ** 2, weights=points) ** 0.5 for k in titles}
            figures = errors | {"coverage": np.average(by_level["coverage"][filled], weights=points)}
            name = " to ".join(f"{float(f'{end:.4g}'):g}" for end in own.span(filled))
            rows.append(_row(name, n_points=points.sum(), **{key: float(value) for key, value in figures.items()}))
    rows.append(_row("all", **own.overall))
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    for name, *cells in rows:
        yield "  ".join([name.ljust(first), *map(str.rjust, cells, widths)])


def _row(name: str, n_points: float, coverage: float, **errors: float) -> tuple[str, ...]:
    return name, f"{n_points:,.0f}", *(f"{error:.4g}" for error in errors.values()), f"{coverage:.1%}"
