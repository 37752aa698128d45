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


def baseline_wins(figures: Validated) -> bool:
    return figures.overall["rmse"] > (1 + ROUNDING) * figures.overall["rmse_baseline"]


def of_errors(result: xr.Dataset, figures: Validated) -> str:
    ours, theirs = figures.overall["rmse"], figures.overall["rmse_baseline"]
    name, baseline, held = figures.subject.name, result.attrs["baseline"], f"held-out {result.attrs['hold_out']}"
    units = "" if figures.subject.units in ("", "1") else f" {figures.subject.units}"
    if baseline_wins(figures):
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


def of_time(figures: Validated) -> list[str]:
    """One sentence, or none where the profiles were not interpolated in time."""
    if IN_TIME not in figures.overall:
        return []
    ours, theirs = figures.overall["rmse"], figures.overall[IN_TIME]
    error = f"an RMS error of {theirs:.4g}" + (
        "" if figures.subject.units in ("", "1") else f" {figures.subject.units}"
    )
    if ours < (1 - LEAST_GAIN) * theirs:
        return [f"Interpolation in time has {error}, and the fit's is {1 - ours / theirs:.0%} less."]
    outcome = "better than" if theirs < (1 - LEAST_GAIN) * ours else "as well as"
    return [f"Interpolation in time does {outcome} the fit, with {error}."]


def of_coverage(figures: Validated) -> str:
    coverage, points = figures.overall["coverage"], figures.overall["n_points"]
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


def _of_variable(result: xr.Dataset, figures: Validated) -> str:
    return " ".join([of_errors(result, figures), *of_time(figures), of_coverage(figures)])


def verdict(result: xr.Dataset) -> str:
    return " ".join([*(_of_variable(result, figures) for figures in each_variable(result)), *_remarks(result)])


def cautions(result: xr.Dataset) -> list[str]:
    """The part of the verdict that must not be missed."""
    return [
        *(of_errors(result, figures) for figures in each_variable(result) if baseline_wins(figures)),
        *_of_convergence(result),
    ]


def heading(result: xr.Dataset) -> str:
    return f"{str(result.attrs['hold_out']).capitalize()} held out in {result.attrs['folds']} folds"


def report(result: xr.Dataset) -> str:
    lines = [f"{heading(result)}; the baseline is {result.attrs['baseline']}"]
    for figures in each_variable(result):
        lines += ["", fill(_of_variable(result, figures), 100), "", *_table(figures)]
    for remark in _remarks(result):
        lines += ["", fill(remark, 100)]
    return "\n".join(lines)


def _table(validated: Validated) -> Iterator[str]:
    """The lines of the table of errors by level. Neighbouring bins share a row."""
    units, by_level = validated.subject.level_attrs.get("units"), validated.by_level
    titles = {"rmse": "rmse", "rmse_baseline": "baseline"} | ({IN_TIME: "in time"} if IN_TIME in by_level else {})
    rows = [(validated.subject.level + (f" [{units}]" if units else ""), "points", *titles.values(), "coverage")]
    for bins in np.array_split(np.arange(len(validated.levels)), TABLE_ROWS):
        if len(filled := bins[by_level["n_points"][bins] > 0]):
            points = by_level["n_points"][filled]
            errors = {k: np.average(by_level[k][filled] ** 2, weights=points) ** 0.5 for k in titles}
            figures = errors | {"coverage": np.average(by_level["coverage"][filled], weights=points)}
            name = " to ".join(f"{float(f'{end:.4g}'):g}" for end in validated.span(filled))
            rows.append(_row(name, n_points=points.sum(), **{key: float(value) for key, value in figures.items()}))
    rows.append(_row("all", **validated.overall))
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    for name, *cells in rows:
        yield "  ".join([name.ljust(first), *map(str.rjust, cells, widths)])


def _row(name: str, n_points: float, coverage: float, **errors: float) -> tuple[str, ...]:
    return name, f"{n_points:,.0f}", *(f"{error:.4g}" for error in errors.values()), f"{coverage:.1%}"
