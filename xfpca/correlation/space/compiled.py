"""The inner loops of the fit in space, compiled with numba. In numpy, their temporaries would take most of a fit.

Importing numba takes a second, so this module is imported only when it is first needed.
"""

import numba
import numpy as np

from xfpca.stats.block import Floats, Ints

FADED = 30.0  # lengths or time scales, past which a shape stays as small as it is
# The rows of the places' coordinates. After the last come the cosine and the sine for each frequency, and any detours.
NUMBER, SERIES, TIME, X, Y, Z, ACROSS, WAVES = 0, 1, 2, 3, 4, 5, 6, 9
MATERN, EXPONENTIAL, SAME_SERIES, SAME_PROFILE = range(4)  # the kinds of shape in space

_compiled = numba.njit(cache=True, nogil=True, fastmath=True, error_model="numpy")


@_compiled
def _decay(r: float) -> float:
    """``exp(-r)`` to 12 digits, as the 256th power of a short series. Unlike the library's, it is vectorised."""
    x = min(r, FADED) / -256
    y = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720 + x * (1 / 5040)))))))
    for _ in range(8):
        y *= y
    return y


@_compiled
def _distances(a: Floats, b: Floats, first: int, detours: int, ratios: Floats, detour: Floats, out: Floats) -> None:
    x, y, z = b[X, first:], b[Y, first:], b[Z, first:]
    detour[:] = 0.0
    for k in range(len(a) - detours, len(a)):
        ours, theirs = a[k], b[k, first:]
        for j in range(len(x)):
            detour[j] += (ours - theirs[j]) ** 2
    for metric in range(len(ratios)):
        along, beside, row = 1 / ratios[metric], ratios[metric] - 1 / ratios[metric], out[metric]
        across, here, ax, ay, az = b[ACROSS + metric, first:], a[ACROSS + metric], a[X], a[Y], a[Z]
        for j in range(len(x)):
            chord = (ax - x[j]) ** 2 + (ay - y[j]) ** 2 + (az - z[j]) ** 2
            row[j] = np.sqrt(along * chord + beside * (here - across[j]) ** 2 + detour[j])


@_compiled
def _in_space(a: Floats, series: Floats, distance: Floats, kind: int, per_km: float, out: Floats) -> None:
    if kind == MATERN:
        for j in range(len(series)):
            r = min(distance[j] * per_km, FADED)
            out[j] = (1 + r) * _decay(r)
    elif kind == EXPONENTIAL:
        for j in range(len(series)):
            out[j] = _decay(distance[j] * per_km)
    else:
        ours = a[SERIES] if kind == SAME_SERIES and a[SERIES] >= 0 else -1e30
        for j in range(len(series)):
            out[j] = series[j] == ours


@_compiled
def _in_time(a: Floats, b: Floats, first: int, rates: Floats, out: Floats) -> None:
    time, now = b[TIME, first:], a[TIME]
    for k in range(len(rates)):
        row, rate = out[k], rates[k]
        for j in range(len(time)):
            row[j] = _decay(abs(now - time[j]) * rate)
    for k in range(len(out) - len(rates)):
        row, cos, sin = out[len(rates) + k], b[WAVES + 2 * k, first:], b[WAVES + 2 * k + 1, first:]
        c, s = a[WAVES + 2 * k], a[WAVES + 2 * k + 1]
        for j in range(len(time)):
            row[j] = c * cos[j] + s * sin[j]


@_compiled
def _add_up(shapes: Floats, active: Ints, factors: Floats, count: int, out: Floats) -> None:
    """Add the weighted shapes four at a time, as storing a sum takes longer than adding to it."""
    for s in range(0, count, 4):
        a, b, c, d = shapes[active[s]], shapes[active[s + 1]], shapes[active[s + 2]], shapes[active[s + 3]]
        p, q, r, t = factors[s], factors[s + 1], factors[s + 2], factors[s + 3]
        for j in range(len(out)):
            out[j] += p * a[j] + q * b[j] + r * c[j] + t * d[j]


@_compiled
def add_shapes(
    left: Floats,
    right: Floats,
    upper: bool,
    detours: int,
    ratios: Floats,
    rates: Floats,
    codes: Ints,
    per_km: Floats,
    weights: Floats,
    out: Floats,
) -> None:
    """Add to ``out``, which is (row of ``weights``, left, right).

    ``left`` is (place, coordinate), and ``right`` is (coordinate, place).
    ``codes`` has each shape's kind in space, its distance, and its place among the rates and then the frequencies.
    """
    n = right.shape[1]
    distances, in_time = np.empty((len(ratios), n)), np.empty((len(rates) + (len(right) - WAVES - detours) // 2, n))
    in_space, shapes = np.empty(n), np.zeros((len(codes), n))
    active, counts = np.zeros((len(weights), len(codes) + 3), np.int64), np.zeros(len(weights), np.int64)
    factors = np.zeros(active.shape)  # each row's weights that are not zero, and then zeros
    for k in range(len(weights)):
        for s in range(len(codes)):
            if weights[k, s] != 0:
                active[k, counts[k]], factors[k, counts[k]] = s, weights[k, s]
                counts[k] += 1
    for i in range(len(left)):
        a, first = left[i], i * upper
        count = n - first
        _distances(a, right, first, detours, ratios, in_space, distances)
        _in_time(a, right, first, rates, in_time)
        for s in range(len(codes)):
            if s == 0 or codes[s, 0] != codes[s - 1, 0] or codes[s, 1] != codes[s - 1, 1] or per_km[s] != per_km[s - 1]:
                _in_space(a, right[SERIES, first:], distances[codes[s, 1]], codes[s, 0], per_km[s], in_space)
            shape, factor = shapes[s], in_time[codes[s, 2]]
            for j in range(count):
                shape[j] = in_space[j] * factor[j]
        for j in range(count):
            if right[NUMBER, first + j] == a[NUMBER]:
                shapes[:, j] = 1.0
        for k in range(len(weights)):
            _add_up(shapes, active[k], factors[k], counts[k], out[k, i, first:])


@_compiled
def mirror(matrices: Floats) -> None:
    """Copy the upper triangles to the lower, in tiles that stay in the cache."""
    n = matrices.shape[1]
    for matrix in matrices:
        for top in range(0, n, 32):
            for start in range(0, top + 1, 32):
                for i in range(top, min(top + 32, n)):
                    for j in range(start, min(start + 32, i)):
                        matrix[i, j] = matrix[j, i]


@_compiled
def inverses(matrices: Floats) -> Floats:
    """Invert a stack of positive definite matrices by Gauss-Jordan elimination, which then needs no pivoting."""
    result, size = matrices.copy(), matrices.shape[1]
    pivot_row = np.empty(size)
    for matrix in result:
        for k in range(size):
            pivot, matrix[k, k] = matrix[k, k], 1.0
            for j in range(size):
                pivot_row[j] = matrix[k, j] / pivot
            for i in range(size):
                factor, matrix[i, k] = matrix[i, k], 0.0
                for j in range(size):
                    matrix[i, j] -= factor * pivot_row[j]
            for j in range(size):
                matrix[k, j] = pivot_row[j]
    return result


@_compiled
def by_group(whitener: Floats, values: Floats, rows: Ints, ends: Ints) -> tuple[Floats, Floats]:
    """For each run of ``rows``, with B the inverse of its block of ``W W'``: B times its values, and B's diagonal."""
    products, diagonal, start = np.zeros(len(rows)), np.empty(len(rows)), 0
    for end in ends:
        block = np.empty((1, end - start, end - start))
        for i in range(end - start):
            for j in range(i + 1):
                first, total = max(rows[start + i], rows[start + j]), 0.0
                one, other = whitener[rows[start + i], first:], whitener[rows[start + j], first:]
                for k in range(len(one)):
                    total += one[k] * other[k]
                block[0, i, j] = block[0, j, i] = total
        inverse = inverses(block)[0]
        for i in range(end - start):
            diagonal[start + i] = inverse[i, i]
            for j in range(end - start):
                products[start + i] += inverse[i, j] * values[start + j]
        start = end
    return products, diagonal
