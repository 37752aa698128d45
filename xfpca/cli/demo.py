"""``xfpca demo``: a fit of simulated balloon flights, shown beside the truth."""

import shlex
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import click
import xarray as xr

from xfpca.cli import terminal, writing
from xfpca.cli.outputs import file_and_picture
from xfpca.cli.wording import with_flags
from xfpca.simulate import CEILING, simulate

FLIGHTS = 500


@click.command(short_help="Fit simulated balloon flights, and compare with the truth.")
@click.option("-o", "--output", metavar="PATH", default="xfpca-demo.nc", show_default=True, help="The fit.")
@click.option("--plot", metavar="PATH", help="The overview. By default a .png beside the fit, if matplotlib is there.")
def demo(output: str, plot: str | None) -> None:
    """Fit simulated readings of radiation on balloon flights, and show the result beside the truth."""
    if plot is None and find_spec("matplotlib"):
        plot = str(Path(output).parent / f"{Path(output).stem}.png")
    saved, picture = file_and_picture(output, plot)
    assert saved is not None
    flights = simulate(FLIGHTS)
    fit = flights.fpca.fit("counts", domain=(0, CEILING))
    writing.save(fit, saved)
    if picture:
        writing.draw_overview(saved, picture)
    sizes = flights["row_size"].values
    lines = [
        f"These data are simulated: {FLIGHTS} balloon flights, each with {sizes.min()} to {sizes.max()} noisy "
        "readings of a Geiger counter.",
        "",
        with_flags(fit.fpca.summary()),
        "",
        *_beside_truth(fit, flights),
        "",
        f"Wrote {output}" + (f" and {plot}" if plot else ". For a picture too, run: pip install 'xfpca[plot]'"),
        f"Next: xfpca reconstruct {shlex.quote(output)} --level 0..35..5 -o profiles.csv",
    ]
    terminal.say("\n".join(lines))


def _beside_truth(fit: xr.Dataset, truth: xr.Dataset) -> Iterator[str]:
    modes = fit["mode"].values[: truth.sizes["mode"]]
    rows: list[tuple[str, Any, Any]] = [("modes", fit.attrs["n_modes"], truth.sizes["mode"])]
    for title, fitted, true in (
        ("variance", "explained_variance", "true_variance"),
        ("time scale [day]", "timescale", "true_timescale"),
    ):
        rows += [(f"mode {k}, {title}", fit[fitted].sel(mode=k), truth[true].sel(mode=k)) for k in modes]
    rows.append(("noise variance", fit["noise_variance"].mean(), truth["true_noise_variance"].mean()))
    yield f"{'Beside the truth':<26}{'fitted':>9}{'true':>9}"
    for title, *pair in rows:
        yield f"{title:<26}" + "".join(f"{_three_digits(float(value)):>9g}" for value in pair)


def _three_digits(value: float) -> float:
    return float(f"{value:.3g}")
