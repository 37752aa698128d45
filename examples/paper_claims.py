"""Measure the claims of Paul and Peng's paper on simulated profiles, print the numbers, and draw the figures.

python examples/paper_claims.py docs/images
"""

import argparse
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter
from scipy.interpolate import BSpline
from scipy.linalg import eigh
from scipy.signal import lfilter

import xfpca  # noqa: F401 (registers ds.fpca)

VARIANCES = np.array([1.0, 0.4, 0.15])
NOISE = 0.25  # a variance
POINTS = 6
GRID = (np.arange(120) + 0.5) / 120
ESTIMATORS = ("merged", "pairs")
LOSSES = {"kl": "Kullback-Leibler", "prediction": "prediction"}
# Okabe and Ito's colours.
STYLES = {
    "merged": {"color": "#D55E00", "marker": "s"},
    "pairs": {"color": "#0072B2", "marker": "o"},
    "naive": {"color": "#009E73", "marker": "^"},
}
# The middle of the bandwidths that are tried on 1,000 profiles.
USUAL = {"merged": 0.043, "pairs": 0.17}


@dataclass(frozen=True)
class Size:
    repeats: int = 20
    correlated: int = 60  # repeats with correlated profiles
    profiles: int = 2000
    ladder: dict[int, int] = field(default_factory=lambda: {250: 24, 1000: 24, 4000: 16, 16000: 10})  # n: repeats
    choosing: int = 200  # profiles in cross-validation


TINY = Size(repeats=2, correlated=2, profiles=100, ladder={100: 2, 200: 2}, choosing=40)


def modes(t: np.ndarray) -> np.ndarray:
    """Orthonormal on [0, 1], and flat at both ends, where a kernel would otherwise have a bias of order h.

    The first mixes two frequencies. Smoothing only rescales a pure cosine, which would leave it with no bias at all.
    """
    half, whole = np.sqrt(2) * np.cos(np.pi * t), np.sqrt(2) * np.cos(2 * np.pi * t)
    return np.stack([0.8 + 0.6 * whole, half, 0.6 - 0.8 * whole], axis=-1)


TRUTH = modes(GRID) * VARIANCES @ modes(GRID).T


def draw_scores(rng: np.random.Generator, n: int, phi: float = 0.0) -> np.ndarray:
    """Stationary, with the correlation phi^|i - j| between profiles i and j."""
    shocks = rng.standard_normal((n, len(VARIANCES)))
    shocks[1:] *= np.sqrt(1 - phi**2)
    return lfilter([1.0], [1.0, -phi], shocks, axis=0) * np.sqrt(VARIANCES)


def observe(rng: np.random.Generator, scores: np.ndarray, m: int = POINTS) -> xr.Dataset:
    t = rng.random((len(scores), m))
    y = np.einsum("ijk,ik->ij", modes(t), scores) + np.sqrt(NOISE) * rng.standard_normal(t.shape)
    sizes = ("profile", np.full(len(scores), m), {"sample_dimension": "obs"})
    return xr.Dataset({"y": ("obs", y.ravel()), "row_size": sizes}, {"t": ("obs", t.ravel(), {"axis": "Z"})})


def simulated(seed: list[int], n: int, m: int = POINTS) -> xr.Dataset:
    rng = np.random.default_rng(seed)
    return observe(rng, draw_scores(rng, n), m)


def estimate(ds: xr.Dataset, estimator: str, h: float) -> np.ndarray:
    return ds.fpca.covariance("y", estimator=estimator, bandwidth=h, domain=(0, 1), grid=GRID).values


def leading(surface: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The largest eigenvalues, the largest last, and their eigenfunctions, by the midpoint rule."""
    values, vectors = eigh(surface / len(GRID), subset_by_index=(len(GRID) - count, len(GRID) - 1))
    return values, vectors * np.sqrt(len(GRID))


def errors(surface: np.ndarray) -> tuple[float, float]:
    """The integrated squared error of the first mode, whatever its sign, and that of the covariance."""
    overlap = np.mean(leading(surface, 1)[1][:, 0] * modes(GRID)[:, 0])
    return 2 - 2 * abs(overlap), np.mean((surface - TRUTH) ** 2)


def mean_and_error(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return samples.mean(axis=0), samples.std(axis=0, ddof=1) / np.sqrt(len(samples))


def shown(value: float, error: float) -> str:
    digits = max(0, 1 - int(np.floor(np.log10(error)))) if error > 1e-9 else 3
    return f"{value:.{digits}f} +- {error:.{digits}f}"


def panels(*labels: tuple[str, str, str]) -> tuple[Figure, list[Axes]]:
    """One panel for each title, x label and y label."""
    figure = Figure(figsize=(4.2 * len(labels), 3.6), layout="constrained")
    axes = list(figure.subplots(1, len(labels), squeeze=False)[0])
    for letter, ax, (title, x, y) in zip("abc", axes, labels, strict=False):
        ax.set_title(f"({letter}) {title}", loc="left", fontsize=10)
        ax.set(xlabel=x, ylabel=y)
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def log_ticks(ax: Axes, which: str, ticks: list[float]) -> None:
    ax.set(**{f"{which}scale": "log"})
    axis = getattr(ax, f"{which}axis")
    axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
    axis.set_minor_formatter(NullFormatter())


DESIGNS = [(POINTS, 0.05), (12, 0.1), (6, 0.1), (3, 0.05), (3, 0.025)]  # m and h
INNER = (GRID > 0.3) & (GRID < 0.7)  # no kernel reaches an end from here


def roughness(h: float) -> np.ndarray:
    """h times the integral of L(t, T)^2 over T: the K_2(0) of the linearised smoother, at each t of GRID."""
    knots = np.arange(-1, 1 / h + 3)
    x, offset = knots[:, None] - np.arange(-3, 1 / h + 5, 0.02), GRID[:, None] / h - knots
    hump = np.maximum(1 - x**2, 0)
    q = np.nan_to_num(BSpline.basis_element(np.arange(-2.0, 3.0), extrapolate=False)(offset))
    return 0.02 * np.sum((q @ (15 / 16 * hump**2) - (q * offset) @ (15 / 4 * x * hump)) ** 2, axis=1)


def proposition_1(m: int, h: float, k2: float | np.ndarray) -> np.ndarray:
    return k2 * (TRUTH.diagonal() + NOISE) / (m * h) + (1 - 1 / m) * TRUTH.diagonal()


def measure_diagonal(size: Size) -> np.ndarray:
    """The naive diagonal, as (repeat, design, level)."""
    return np.array(
        [
            [estimate(simulated([1, r, m], size.profiles, m), "naive", h).diagonal() for m, h in DESIGNS]
            for r in range(size.repeats)
        ]
    )


def show_diagonal(size: Size, trials: np.ndarray) -> Figure:
    figure, (left, right) = panels(
        ("m = {}, h = {}".format(*DESIGNS[0]), "Level t", "Variance C(t, t)"),
        ("Mean over 0.3 < t < 0.7", "1 / (m h)", "Variance C(t, t)"),
    )
    mean, error = mean_and_error(trials[:, 0])
    left.fill_between(GRID, mean - 2 * error, mean + 2 * error, color=STYLES["naive"]["color"], alpha=0.3, lw=0)
    left.plot(GRID, mean, color=STYLES["naive"]["color"], label="naive")
    left.plot(GRID, proposition_1(*DESIGNS[0], roughness(DESIGNS[0][1])), "k--", lw=1, label="Proposition 1")
    left.plot(GRID, TRUTH.diagonal(), color="0.5", label="truth")
    x, truth = np.array([1 / (m * h) for m, h in DESIGNS]), TRUTH.diagonal()[INNER].mean()
    mean, error = mean_and_error(trials[:, :, INNER].mean(axis=2))
    linearised = np.array([proposition_1(m, h, roughness(h))[INNER].mean() for m, h in DESIGNS])
    plain = np.array([proposition_1(m, h, 5 / 7)[INNER].mean() for m, h in DESIGNS])
    order = x.argsort()
    right.errorbar(x, mean, 2 * error, ls="", label="naive", **STYLES["naive"])
    right.plot(x[order], linearised[order], "k--", lw=1, label="Proposition 1")
    right.plot(x[order], plain[order], "k:", lw=1, label="the same, for the plain biweight")
    right.axhline(truth, color="0.5", label="truth")
    left.set_ylim(bottom=0)
    right.set_ylim(bottom=0)
    print(f"The naive diagonal: truth {truth:.3f}, K_2(0) {roughness(0.05)[INNER].mean():.3f}, n = {size.profiles}")
    for i in order:
        print(
            f"  m, h = {DESIGNS[i]}: {shown(mean[i], error[i])}; Proposition 1 {linearised[i]:.3f},",
            f"with the plain biweight {plain[i]:.3f}",
        )
    return figure


def bandwidths(estimator: str, n: int) -> np.ndarray:
    """Five, about 1.4 times apart. Each divides the domain, so that the knots meet both ends alike."""
    return 1 / np.round((n / 1000) ** 0.2 / USUAL[estimator] / 1.4 ** np.arange(-2, 3))


def measure_rates(size: Size) -> list[np.ndarray]:
    """For each n, the errors as (repeat, estimator, bandwidth, mode or covariance)."""

    def one(n: int, r: int) -> list:
        ds = simulated([2, n, r], n)
        return [[errors(estimate(ds, name, h)) for h in bandwidths(name, n)] for name in ESTIMATORS]

    return [np.array([one(n, r) for r in range(repeats)]) for n, repeats in size.ladder.items()]


def lowest(h: np.ndarray, risk: np.ndarray) -> tuple[float, float]:
    """The best bandwidth, from a parabola in logarithms about the lowest risk, and that risk as measured."""
    k = np.clip(risk.argmin(), 1, len(h) - 2)
    x = np.log(h[k - 1 : k + 2])
    fine = np.linspace(x[0], x[-1], 201)
    curve = np.polyval(np.polyfit(x, np.log(risk[k - 1 : k + 2]), 2), fine)
    return np.exp(fine[curve.argmin()]), risk.min()


def optima(size: Size, trials: list[np.ndarray], e: int) -> np.ndarray:
    """As (resample, n, mode or covariance, bandwidth or risk). The first is the sample; the rest are its bootstrap."""
    rng = np.random.default_rng(0)

    def best(n: int, sample: np.ndarray, again: bool) -> list:
        risks = (rng.choice(sample, len(sample)) if again else sample)[:, e].mean(axis=0)
        return [lowest(bandwidths(ESTIMATORS[e], n), risk) for risk in risks.T]

    resamples = range(1 + 15 * size.repeats)
    return np.array([[best(n, s, b > 0) for n, s in zip(size.ladder, trials, strict=True)] for b in resamples])


def slope(size: Size, resampled: np.ndarray) -> str:
    slopes = np.polyfit(np.log(list(size.ladder)), np.log(resampled.T), 1)[0]
    return shown(slopes[0], slopes[1:].std())


def show_rates(size: Size, trials: list[np.ndarray]) -> Figure:
    figure, axes = panels(
        ("First mode, at its best bandwidth", "Profiles n", "Mean integrated squared error"),
        ("Covariance, at its best bandwidth", "Profiles n", "Mean integrated squared error"),
    )
    n = np.array(list(size.ladder))
    print(f"Risk at n = {n}")
    for e, name in enumerate(ESTIMATORS):
        risks = np.moveaxis(optima(size, trials, e)[..., 1], 2, 0)
        for ax, target, risk in zip(axes, ("mode", "covariance"), risks, strict=True):
            ax.errorbar(n, risk[0], 2 * risk[1:].std(axis=0), label=name, **STYLES[name])
            print(
                f"  {name}, {target}:",
                *map(shown, risk[0], risk[1:].std(axis=0)),
                f"slope {slope(size, risk)}",
                sep=" | ",
            )
    for ax, power, label in zip(axes, (-4 / 5, -2 / 3), ("$-4/5$", "$-2/3$"), strict=True):
        start = ax.containers[-1][0].get_ydata()[0] / 2
        ax.plot(n, start * (n / n[0]) ** power, "k--", lw=1, label=f"slope {label}")
        ax.set_yscale("log")
        log_ticks(ax, "x", list(n))
    return figure


def show_bandwidths(size: Size, trials: list[np.ndarray]) -> Figure:
    figure, axes = panels(*((name, "Bandwidth h", "Mean integrated squared error") for name in ESTIMATORS))
    ns, looks = list(size.ladder), {"first mode": {}, "covariance": {"ls": "--", "mfc": "white"}}
    print(f"Best bandwidths at n = {ns}")
    for e, (ax, name) in enumerate(zip(axes, ESTIMATORS, strict=True)):
        best = optima(size, trials, e)[..., 0]
        for k, (target, look) in enumerate(looks.items()):
            columns = map(shown, best[0, :, k], best[1:, :, k].std(axis=0))
            print(f"  {name}, {target}:", *columns, f"slope {slope(size, best[..., k])}", sep=" | ")
            for i in (0, -1):
                h, (risk, error) = bandwidths(name, ns[i]), mean_and_error(trials[i][:, e, :, k])
                style = STYLES[name] | look | ({} if i else {"color": "0.45", "marker": "v"})
                ax.errorbar(h, risk, 2 * error, label=f"{target}, n = {ns[i]}", **style)
        ratio = np.exp(np.log(best[..., 1] / best[..., 0]).mean(axis=1))
        print(f"  {name}, covariance / mode: {shown(ratio[0], ratio[1:].std())}")
        log_ticks(ax, "x", [round(USUAL[name] * factor, 2) for factor in (0.5, 1, 2)])
        ax.set(yscale="log", ylim=(4e-4, 30))
    return figure


PHIS = (0.0, 0.9, 0.95, 0.97)
COEFFICIENT = np.sum(VARIANCES[0] * VARIANCES[1:] / (VARIANCES[0] - VARIANCES[1:]) ** 2)


def rho_squared(n: int, phi: float) -> float:
    """The sum of rho_ij^2 over i != j, over n^2."""
    lag = np.arange(1, n)
    return 2 * np.sum((n - lag) * phi ** (2 * lag)) / n**2


def complete_error(scores: np.ndarray) -> float:
    """The first mode's error if every curve were seen whole and without noise."""
    return 2 - 2 * abs(np.linalg.eigh(np.cov(scores.T))[1][0, -1])


def measure_correlation(size: Size) -> tuple[np.ndarray, np.ndarray]:
    """The error of complete curves (repeat, phi), and by how much each estimator exceeds it (repeat, phi, estimator).

    Most of the scatter comes from the scores. Complete curves share it, and are cheap enough to repeat far more often.
    """
    n = size.profiles

    def excess(r: int, phi: float) -> list[float]:
        rng = np.random.default_rng([3, r])
        scores = draw_scores(rng, n, phi)
        ds = observe(rng, scores)
        return [errors(estimate(ds, name, bandwidths(name, n)[2]))[0] - complete_error(scores) for name in ESTIMATORS]

    complete = [
        [complete_error(draw_scores(np.random.default_rng([4, r]), n, phi)) for phi in PHIS]
        for r in range(100 * size.repeats)
    ]
    return np.array(complete), np.array([[excess(r, phi) for phi in PHIS] for r in range(size.correlated)])


def show_correlation(size: Size, trials: tuple[np.ndarray, np.ndarray]) -> Figure:
    figure, (ax,) = panels(("", r"$n^{-2}\,\sum_{i \ne j}\,\rho_{ij}^2$", "Mean integrated squared error"))
    ax.set_title(f"First mode, n = {size.profiles}", loc="left", fontsize=10)
    x, (complete, excess) = np.array([rho_squared(size.profiles, phi) for phi in PHIS]), trials

    def summary(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The risk at each phi, and then its slope."""
        return mean_and_error(np.c_[samples, np.polyfit(x, samples.T, 1)[0]])

    base, base_error = summary(complete)
    print(f"Risk at a sum of rho squared over n^2 of {x.round(4)}, then its slope; Theorem 2 has {COEFFICIENT:.3f}")
    print("  complete curves:", *map(shown, base, base_error), sep=" | ")
    for e, name in enumerate(ESTIMATORS):
        more, more_error = summary(excess[..., e])
        risk, error = base + more, np.hypot(base_error, more_error)
        ax.errorbar(x, risk[:-1], 2 * error[:-1], ls="", label=name, **STYLES[name])
        ax.plot(x, risk[0] + COEFFICIENT * x, "k--", lw=1, label=None if e else "slope of Theorem 2")
        print(f"  {name}, h = {bandwidths(name, size.profiles)[2]:.3f}:", *map(shown, risk, error), sep=" | ")
    ax.set_ylim(bottom=0)
    ax.locator_params(axis="x", nbins=4)
    return figure


MOST_MODES = 6


def measure_losses(size: Size) -> np.ndarray:
    """As (repeat, estimator, loss, what): the chosen h and number of modes, and the two errors of that choice."""

    def choice(ds: xr.Dataset, name: str, loss: str) -> tuple[float, ...]:
        widths = bandwidths(name, size.choosing)[2] * 1.6 ** np.arange(-2, 3)
        table = ds.fpca.cross_validate(
            "y", bandwidths=widths, n_modes=MOST_MODES, estimator=name, loss=loss, domain=(0, 1)
        )
        best = table.isel(table.argmin(...))
        h, count = float(best.bandwidth), int(best.n_modes)
        values, functions = leading(estimate(ds, name, h), count)
        return h, count, *errors(functions * np.maximum(values, 0) @ functions.T)

    samples = (simulated([5, r], size.choosing) for r in range(size.repeats))
    return np.array([[[choice(ds, name, loss) for loss in LOSSES] for name in ESTIMATORS] for ds in samples])


def show_losses(size: Size, trials: np.ndarray) -> Figure:
    figure, axes = panels(*((name, "Modes chosen (the truth is 3)", "Share of samples") for name in ESTIMATORS))
    counts, looks = np.arange(1, MOST_MODES + 1), ({"color": "0.25"}, {"color": "#E69F00", "hatch": "//"})
    print(f"Cross-validation at n = {size.choosing}: h | modes | error of the first mode | of the covariance")
    for (e, name), (k, label) in product(enumerate(ESTIMATORS), enumerate(LOSSES.values())):
        share, error = mean_and_error(trials[:, e, k, 1, None] == counts)
        axes[e].bar(counts + 0.4 * k - 0.2, share, 0.4, label=f"{label} loss", **looks[k])
        axes[e].set(xticks=counts, ylim=(0, 1.1))
        right = f"3 modes in {shown(share[2], error[2])}"
        print(f"  {name}, {label}:", *map(shown, *mean_and_error(trials[:, e, k])), right, sep=" | ")
        if k:
            difference = mean_and_error(trials[:, e, 1] - trials[:, e, 0])
            print(f"  {name}, paired difference:", *map(shown, *difference), sep=" | ")
    return figure


EXPERIMENTS: dict[Callable, dict[str, Callable]] = {
    measure_diagonal: {"diagonal": show_diagonal},
    measure_rates: {"rates": show_rates, "bandwidths": show_bandwidths},
    measure_correlation: {"correlation": show_correlation},
    measure_losses: {"losses": show_losses},
}


def save(figure: Figure, path: Path) -> None:
    for ax in figure.axes:
        ax.legend(frameon=False, fontsize=8)
    figure.savefig(path, dpi=110)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="where the figures go")
    parser.add_argument("--tiny", action="store_true", help="a few seconds' run, too small to conclude from")
    options = parser.parse_args(arguments)
    options.folder.mkdir(parents=True, exist_ok=True)
    size = TINY if options.tiny else Size()
    for measure, figures in EXPERIMENTS.items():
        trials = measure(size)
        for name, show in figures.items():
            save(show(size, trials), options.folder / f"paper_{name}.png")


if __name__ == "__main__":
    main()
