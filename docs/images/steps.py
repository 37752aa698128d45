"""Draw steps.png beside this script: from ragged points to modes, a profile and a map."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from PIL import Image

import xfpca

BLUE, ORANGE, GREEN = "#0072B2", "#D55E00", "#009E73"
MAPPED_LEVEL = 20
RATE = "Count rate (min$^{-1}$)"


def points_of(ds: xr.Dataset, index: int) -> tuple[np.ndarray, np.ndarray]:
    end = ds.row_size.values[: index + 1].sum()
    points = slice(end - ds.row_size.values[index], end)
    return ds.counts.values[points], ds.altitude.values[points]


def widest_gap(ds: xr.Dataset, index: int) -> float:
    return np.diff(points_of(ds, index)[1], prepend=0, append=35).max()


def draw_points(ax: Axes, ds: xr.Dataset, shown: int) -> None:
    ax.plot(ds.counts, ds.altitude, ".", color="0.72", markersize=2, markeredgewidth=0, label="All profiles")
    ax.plot(*points_of(ds, shown), "o", color=ORANGE, markersize=4, label="One profile")
    ax.set(xlabel=RATE, ylabel="Altitude (km)", ylim=(0, 35))
    ax.legend(loc="lower right", handletextpad=0.2)


def draw_modes(ax: Axes, fit: xr.Dataset) -> None:
    ax.axvline(0, color="0.8", linewidth=0.6)
    for mode, colour, style in [(1, BLUE, "-"), (2, GREEN, "--"), (3, "#CC79A7", "-.")]:
        one = fit.sel(mode=mode)
        label = f"Mode {mode}: {one.explained_variance_ratio.item():.0%}"
        ax.plot(one.components * np.sqrt(one.explained_variance), fit.altitude, style, color=colour, label=label)
    ax.set_xlabel("Departure (min$^{-1}$)")
    ax.legend(
        loc="lower left",
        title="Share of variance",
        alignment="left",
        handlelength=1.5,
        handletextpad=0.4,
        borderaxespad=0.2,
    )


def draw_profile(ax: Axes, ds: xr.Dataset, fit: xr.Dataset, shown: int) -> None:
    curve = fit.fpca.reconstruct().isel(profile=shown)
    low, high = (curve.estimate + z * curve.standard_error for z in (-1.96, 1.96))
    truth = ds.true_mean + ds.true_scores.isel(profile=shown) @ ds.true_components
    ax.plot(curve.estimate, curve.altitude, color=BLUE, label="Estimate")
    ax.fill_betweenx(curve.altitude, low, high, color=BLUE, alpha=0.25, linewidth=0, label="95% interval")
    ax.plot(truth, ds.true_altitude, ":", color="black", linewidth=1, label="Truth")
    ax.plot(*points_of(ds, shown), "o", color=ORANGE, markersize=4)
    ax.set_xlabel(RATE)
    ax.legend(loc="lower right", handlelength=1.2)


def draw_maps(axes: list[Axes], ds: xr.Dataset, fit: xr.Dataset) -> None:
    day = np.sort(ds.time.values)[ds.sizes["profile"] // 2]
    grid = {name: np.linspace(ds[name].min().item(), ds[name].max().item(), 50) for name in ("latitude", "longitude")}
    maps = fit.fpca.reconstruct(**grid, time=day, level=MAPPED_LEVEL).squeeze().compute()
    near = abs(ds.time.values - day) < np.timedelta64(1, "D")
    for ax, field, colours in zip(axes, [maps.estimate, maps.standard_error], ["viridis", "Oranges"], strict=True):
        filled = ax.contourf(maps.longitude, maps.latitude, field, 10, cmap=colours)
        ax.plot(ds.longitude[near], ds.latitude[near], "o", color="black", mec="white", mew=0.4, markersize=3)
        ax.figure.colorbar(filled, ax=ax, label="min$^{-1}$", aspect=12, pad=0.03).ax.locator_params(nbins=4)
        ax.locator_params(nbins=4, steps=[1, 5, 10])
        ax.set_ylabel("Latitude (°N)")
    axes[0].tick_params(labelbottom=False)
    axes[1].set_xlabel("Longitude (°E)")


def main() -> None:
    ds = xfpca.simulate(400, n_series=40, length_scale=300)
    fit = ds.fpca.fit("counts", domain=(0, 35), space=True)
    shown = max(np.flatnonzero(ds.row_size.values == 5), key=lambda index: widest_gap(ds, index))

    plt.rcParams.update({"font.size": 9, "axes.titlesize": 10, "axes.titlelocation": "left"})
    plt.rcParams.update({"legend.frameon": False, "legend.fontsize": 8, "legend.title_fontsize": 8})
    figure, axes = plt.subplot_mosaic("abcd;abce", figsize=(10, 4), width_ratios=[1, 1, 1, 0.85], layout="constrained")
    draw_points(axes["a"], ds, shown)
    draw_modes(axes["b"], fit)
    draw_profile(axes["c"], ds, fit, shown)
    draw_maps([axes["d"], axes["e"]], ds, fit)
    axes["c"].sharex(axes["a"])
    for name in "bc":
        axes[name].sharey(axes["a"])
        axes[name].tick_params(labelleft=False)
    titles = [
        "Ragged profiles",
        "Their modes",
        "A completed profile",
        f"A map at {MAPPED_LEVEL} km",
        "Its standard error",
    ]
    for name, title in zip("abcde", titles, strict=True):
        axes[name].set_title(f"({name}) {title}")

    path = Path(__file__).with_suffix(".png")
    figure.savefig(path, dpi=180)
    # A palette of 256 colours makes the file much smaller.
    Image.open(path).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


if __name__ == "__main__":
    main()
