"""What docs/format.md says of fine structure, shared levels and channels, written out on whole matrices."""

import re
from functools import cache
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.testing import assert_allclose
from saved_tools import joint, saved
from scipy.interpolate import BSpline, PchipInterpolator

import xfpca


@cache
def rough():
    ds = xfpca.simulate(40, points=200, fine=20.0, noise=3.0, burst=0.0, truth=False)
    fit = without_errors(ds.fpca.fit("counts", domain=(0, 35), correlation="none"))
    fit["model_texture_curvature"][:] = [0.3, 0.7, 0.4]
    new = xfpca.simulate(1, seed=1, points=120, fine=20.0, noise=3.0, burst=0.0, truth=False)
    new.counts[30] += 2000  # a spike
    new.counts[70:73] += 250  # a layer
    new.counts[90:92] += [2000, 700]  # a peak with a shoulder
    new.counts[-1] += 2000  # a spike with one neighbour
    return fit.assign(model_texture_calm=0.6), new


def without_errors(fit):
    """Those of the mean and the modes, whose formula the frozen fits hold."""
    return fit.assign({name: 0 * fit[name] for name in fit if name.endswith(("_off", "_along"))})


def splines(fit, u):
    breaks, degree = fit.model_breaks.values, fit.attrs["model_degree"]
    steps = np.arange(1, degree + 1)
    knots = np.r_[-breaks[1] * steps[::-1], breaks, 1 + (1 - breaks[-2]) * steps]
    return BSpline(knots, np.eye(len(breaks) + degree - 1), degree)(u)


def standardised(fit, new):
    return new.altitude.values / 35, (new.counts.values - fit.model_offset) / fit.model_spread


def scores(fit, new):
    breaks, (u, y) = fit.model_breaks.values, standardised(fit, new)
    cell = np.searchsorted(np.sort(np.r_[breaks[1:-1], (breaks[1:] + breaks[:-1]) / 2]), u)
    u, y, count = np.transpose([(u[cell == c].mean(), y[cell == c].mean(), np.sum(cell == c)) for c in np.unique(cell)])
    b, f = splines(fit, u), np.ones(len(u))
    F, away = b @ fit.model_loadings.values, y - b @ fit.model_mean.values[:, 0]
    p = np.exp(b @ fit.model_fine_log_variance.values / 2)
    for done in range(5):
        v = f * np.exp(b @ fit.model_log_noise.values) / count
        S = np.outer(p, p) * np.exp(-np.abs(u[:, None] - u) / fit.model_fine_length.item()) + np.diag(v)
        if done < 4:
            P = np.linalg.inv(S + F @ F.T)
            r, q = v * (P @ away), v * np.diag(P)
            f = np.minimum(np.sqrt(f * np.maximum(f * r**2 / v / (6 * q) ** 2 - f * (1 / q - 1), 1)), 1e9)
            f[f < 1.01] = 1
    V = np.linalg.inv(np.eye(F.shape[1]) + F.T @ np.linalg.solve(S, F))
    return V @ F.T @ np.linalg.solve(S, away), V


def test_scores_from_cells():
    fit, new = rough()
    expected = np.sqrt(fit.explained_variance.values) * scores(fit, new)[0]
    assert_allclose(fit.fpca.transform(new).scores[0], expected, rtol=1e-6)


def test_a_profile_completed_from_its_points():
    fit, new = rough()
    (m, V), (u, y), length = scores(fit, new), standardised(fit, new), fit.model_texture_length.item()

    def smooth(u):
        b = splines(fit, u)
        p, F = np.exp(b @ fit.model_texture_log_variance.values / 2), b @ fit.model_loadings.values
        return b @ fit.model_mean.values[:, 0] + F @ m, p, F, np.exp(b @ fit.model_texture_log_noise.values) / p**2

    def links(u):
        a = np.exp(-np.diff(u, prepend=-np.inf) / length)
        return a, 1 - a**2, np.eye(len(u)) - a[:, None] * np.eye(len(u), k=-1)

    (c, p, F, v), (a, q, step) = smooth(u), links(u)
    e, k = (y - c) / p, step @ (F / p[:, None])
    sigma = np.sqrt(q + step**2 @ v + np.diag(k @ V @ k.T))
    last = e[-1] / np.sqrt(1 + v[-1] + F[-1] @ V @ F[-1] / p[-1] ** 2)
    up, down = step @ e / sigma, np.r_[(e[:-1] - a[1:] * e[1:]) / sigma[1:], last]
    has_company = (np.r_[0, e[:-1]] / e >= 1 / 4) | (np.r_[e[1:], 0] / e >= 1 / 4)
    keep = (np.minimum(up * np.sign(e), down * np.sign(e)) <= 12) | has_company
    assert np.flatnonzero(~keep).tolist() == [30, 119]
    u, e = u[keep], e[keep]
    (c, p, F, v), (a, q, step) = smooth(u), links(u)

    def given_points(w):
        covariance = np.linalg.inv(step.T / w @ step + np.diag(1 / v))
        return covariance / v, covariance

    usual = q * fit.model_texture_calm.item() ** a
    layer = (step @ e) ** 2 - 16 * (usual + step**2 @ v)
    assert layer.max() > 0
    G, Q = given_points(usual + np.maximum(layer, 0))
    seen = (((step @ G @ e) ** 2 + np.diag(step @ Q @ step.T)) / usual)[1:]
    local = (1 + np.convolve(seen, np.ones(3), "same")) / (1 + np.convolve(seen**0, np.ones(3), "same"))
    w = np.maximum(usual * np.r_[1, local] ** a, layer)
    G, Q = given_points(w)

    t = np.linspace(u[1], u[-2], 202)[1:-1]
    j, (c_t, p_t, F_t, _) = np.searchsorted(u, t), smooth(t)
    a0, a1, gap = np.exp((u[j - 1] - t) / length), np.exp((t - u[j]) / length), u[j] - u[j - 1]
    W = (np.eye(len(u))[j - 1].T * a0 * (1 - a1**2) / q[j] + np.eye(len(u))[j].T * a1 * (1 - a0**2) / q[j]).T
    plain, doubt = c_t + p_t * (W @ G @ e), F_t - p_t[:, None] * (W @ G @ (F / p[:, None]))
    between = fit.model_texture_widening.item() * (1 - a0**2) * (1 - a1**2) / q[j] * w[j] / q[j]
    variance = p_t**2 * (np.diag(W @ Q @ W.T) + between) + np.diag(doubt @ V @ doubt.T)

    fine, x = p * (G @ e), (t - u[j - 1]) / gap
    line, slope, rise = np.interp(t, u, c + fine), np.gradient(fine, u), fine[j] - fine[j - 1]
    bend = x * (1 - x) * ((1 - x) * (gap * slope[j - 1] - rise) - x * (gap * slope[j] - rise))
    corrections = fit.model_texture_curvature.values @ [line - plain, PchipInterpolator(u, c + fine)(t) - line, bend]
    estimate = plain + corrections * np.exp(-((gap / fit.model_texture_span.item()) ** 2))

    found = fit.fpca.reconstruct(new, level=35 * t).isel(profile=0)
    assert_allclose(found.estimate, fit.model_offset + fit.model_spread * estimate, rtol=1e-6)
    assert_allclose(found.standard_error, fit.model_spread * np.sqrt(variance), rtol=1e-5)


def test_the_error_between_shared_levels():
    depth, random = np.array([0.0, 10, 20, 50, 100, 400, 1000]), np.random.default_rng(0)
    value = random.normal(10, 2, (60, 1)) * np.exp(-depth / 100) + random.normal(0, 0.05, (60, 7))
    ds = xr.Dataset({"t": (("cast", "depth"), value)}, {"depth": ("depth", depth, {"axis": "Z"})})
    fit, u = without_errors(ds.fpca.fit("t")), np.linspace(0.001, 0.999, 50)
    breaks, L = fit.model_breaks.values, fit.model_loadings.values
    gaps, change = np.diff(breaks), np.diff(np.column_stack([fit.model_mean.values[:, 0], L]), axis=0)
    bend = np.r_[0, 2 * np.linalg.norm(np.diff(change.T / gaps), axis=0) / (gaps[1:] + gaps[:-1]), 0]
    middle = np.minimum(np.maximum(bend[1:], bend[:-1]) * gaps**2 / 8, np.linalg.norm(change, axis=1) / 4)
    i, V = np.searchsorted(breaks, u) - 1, np.zeros((L.shape[1],) * 2)
    V[np.tril_indices(len(V))] = fit.model_posterior.values[0, len(V) :]
    x, F = (u - breaks[i]) / gaps[i], splines(fit, u) @ L
    variance = np.diag(F @ (V + np.tril(V, -1).T) @ F.T) + (4 * x * (1 - x) * middle[i]) ** 2
    assert fit.model_unresolved > 0
    variance += fit.model_unresolved.item() * np.exp(splines(fit, u) @ fit.model_log_noise.values)
    assert_allclose(fit.fpca.reconstruct(level=1000 * u).standard_error[0], fit.model_spread * np.sqrt(variance))


def channel(fit, number):
    prefix = f"model{number}_"
    own = {name.replace(prefix, "model_"): fit[name].variable for name in fit if name.startswith(prefix)}
    attrs = {k.replace(prefix, "model_"): v for k, v in fit.attrs.items() if k.startswith(prefix)}
    return xr.Dataset(own, attrs=attrs)


def test_the_curves_of_a_saved_joint_fit(tmp_path):
    fit = without_errors(xr.load_dataset(saved(joint(), tmp_path / "fit.nc"))).isel(profile=[7])
    rank, u, phase = fit.sizes["model_mode"], fit.altitude.values / 35, 2 * np.pi * fit.model_time.item() / 20
    (m, packed), V = np.split(fit.model_posterior.values[0], [rank]), np.zeros((rank, rank))
    V[np.tril_indices(rank)] = packed
    V, z, c, v, modes, e = V + np.tril(V, -1).T, [1, np.cos(phase), np.sin(phase)], [], [], [], 0
    for own in (channel(fit, number) for number in (1, 2, 3, 4)):
        b, s, T = splines(own, u), own.model_spread, own.model_mixing.values
        F = b @ own.model_loadings.values @ T
        rest = own.model_unresolved.item() * np.exp(b @ own.model_log_noise.values)
        if own.model_fine:
            rest = own.model_unresolved.item() * np.exp(b @ own.model_texture_log_noise.values)
            rest += np.exp(b @ own.model_texture_log_variance.values)
        c.append(own.model_offset + s * (b @ own.model_mean.values @ z + F @ m))
        v.append(s**2 * (np.diag(F @ V @ F.T) + rest))
        modes.append(s * F.T)
        e += (
            own.model_weight
            * np.mean((splines(own, np.arange(0.5, 4000) / 4000) @ own.model_loadings.values) ** 2, 0)
            @ T**2
        )

    found = fit.fpca.reconstruct().isel(profile=0)
    angle = (fit.model3_origin + np.degrees(np.arctan2(c[3], c[2]))) % 360
    of_log = np.exp(c[1]) * np.sqrt(np.exp(2 * v[1]) - 2 * np.exp(v[1] / 2) + 1)
    assert_allclose(found.estimate, [c[0], np.exp(c[1]), angle])
    assert_allclose(found.standard_error, [np.sqrt(v[0]), of_log, np.degrees(np.sqrt(-np.log1p(-v[2] - v[3])))])
    assert_allclose(found.upper[1], np.exp(c[1] + 1.96 * np.sqrt(v[1])), rtol=1e-4)
    assert_allclose(fit.explained_variance, e, rtol=1e-4)
    assert_allclose(fit.scores[0], np.sqrt(e) * m, rtol=1e-4)
    assert_allclose(fit.components[:2], modes[:2] / np.sqrt(e)[:, None], rtol=1e-4, atol=1e-9)


def test_the_page_names_all_of_a_joint_fit():
    fit, page = joint(), (Path(__file__).parents[2] / "docs" / "format.md").read_text("utf-8")
    names = {re.sub(r"^model\d_", "model_", name) for name in (*fit.variables, *fit.dims)} - {"altitude", "altitude_2"}
    plain = {re.sub(r"^model\d_", "", name) for name in fit.attrs}
    names |= {name for name in plain if f"`model_{name}`" not in page}
    assert not {name for name in names if f"`{name}`" not in page}
