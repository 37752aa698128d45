"""Simulated balloon radiation profiles that carry their own truth."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral, Real
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import expit

from xfpca.blocks.passes import Blocks, literal
from xfpca.errors import ArgumentError
from xfpca.fleet import Region, field, tracks
from xfpca.stats.block import Floats, Ints
from xfpca.stats.sums import fading_sum

CEILING = 35.0  # km
EARLY_BURST = (12.0, 30.0)  # km
VARIANCES = CEILING * np.array([50.0, 28.0, 16.0, 9.0]) ** 2  # from each mode's root mean square, in counts a minute
REGION, DRIFT = (-30.0, -10.0, 60.0, 80.0), 10.0  # degrees, and km a day
FIRST_DAY = np.datetime64("2020-01-01T00:00:00", "s")
SECONDS_PER_DAY = 86_400
POINTS_PER_BLOCK = 2**20  # each block has its own random stream, so this is part of what a seed means


def simulate(
    n_profiles: int = 500,
    *,
    seed: int = 0,
    timescale: float | Sequence[float] = 4.0,
    nugget: float = 0.0,
    points: int | tuple[int, int] = (4, 12),
    noise: float = 10.0,
    fine: float = 0.0,
    fine_length: float = 0.5,
    burst: float = 0.25,
    n_series: int = 1,
    length_scale: float | Sequence[float] | None = None,
    region: tuple[float, float, float, float] = REGION,
    drift: float = DRIFT,
    lazy: bool = False,
    truth: bool = True,
) -> xr.Dataset:
    """Simulate a Geiger counter's readings on a series of balloon flights.

    The count rate rises to the Regener-Pfotzer maximum near 20 km and falls above it. Each flight departs from that
    mean by four smooth modes, whose Gaussian scores are correlated between launches ``dt`` days apart by
    ``rho = (1 - nugget) * exp(-abs(dt) / timescale)``. Launches are irregular, one a day on average in each series.

    Parameters
    ----------
    n_profiles : int
        Flights, in all series together.
    seed : int
        The same seed and arguments give the same numbers.
    timescale : float or sequence of four floats
        The e-folding time of the correlation in days, for all modes or for each. Zero makes flights independent.
    nugget : float
        The share of each mode's variance that is private to one flight.
    points : int or (int, int)
        Readings on each flight, or the fewest and the most. They lie at random between the ground and the burst.
    noise : float
        Standard deviation of the Gaussian error of a reading, in counts a minute.
    fine, fine_length : float
        Standard deviation of real structure that is finer than the modes and private to a flight, and the height in
        km over which its correlation falls by e. With hundreds of ``points``, it makes flights as rough as real ones.
    burst : float
        The chance that a balloon bursts early, between 12 and 30 km. The others reach 35 km.
    n_series : int
        Stations or platforms, among which the flights are shared evenly. They are independent without ``length_scale``.
    length_scale : float or sequence of four floats, optional
        Makes a fleet of drifting platforms. With this L in km, for all modes or for each, any two flights that lie
        the chord ``d`` apart have the correlation ``rho * (1 + d / L) * exp(-d / L)``.
    region : (south, north, west, east)
        With ``length_scale``: the degrees within which the platforms start and stay.
    drift : float
        With ``length_scale``: the root mean square speed of a platform, in km a day. Zero makes fixed stations.
    lazy : bool
        Make the readings in dask chunks, only when they are needed. The numbers are the same.
    truth : bool
        Include the ``true_*`` variables.

    Returns
    -------
    xarray.Dataset
        CF contiguous ragged profiles of ``counts`` against ``altitude``, with ``time`` and ``row_size``, and
        ``station`` if there are several. The truth is ``true_mean``, ``true_components`` (of unit integral norm) and
        ``true_noise_variance`` on ``true_altitude``; ``true_variance``, ``true_timescale`` and ``true_nugget`` on
        ``mode``; and ``true_scores``. With ``fine``, ``true_counts`` holds the readings without their noise.
        With ``length_scale`` there are ``latitude`` and ``longitude``, and ``true_length_scale`` on ``mode``.

    Examples
    --------
    >>> import xfpca
    >>> ds = xfpca.simulate(100, points=6)
    >>> ds.counts.sizes["obs"], ds.row_size.sizes["profile"]
    (600, 100)
    >>> noiseless = ds.true_mean + ds.true_scores @ ds.true_components
    >>> noiseless.dims
    ('true_altitude', 'profile')
    >>> xfpca.simulate(100, n_series=10, length_scale=300).latitude.dims
    ('profile',)
    """
    _check_whole("n_profiles", n_profiles, 1)
    _check_whole("seed", seed, 0)
    _check_whole("n_series", n_series, 1)
    if n_series > n_profiles:
        raise ArgumentError(f"n_series={n_series} is more than n_profiles={n_profiles}. Each series needs a profile.")
    _check_number("nugget", nugget, highest=1)
    _check_number("burst", burst, highest=1)
    for name, size in (("noise", noise), ("fine", fine), ("fine_length", fine_length), ("drift", drift)):
        _check_number(name, size)
    fewest, most = _point_range(points)
    timescales, area = _scales("timescale", timescale), Region.of(region)
    lengths = None if length_scale is None else _scales("length_scale", length_scale)
    if lengths is None and (area != Region(*REGION) or drift != DRIFT):
        raise ArgumentError("region= and drift= describe a fleet. Give its length_scale= too, in km.")

    random = np.random.default_rng(seed)
    series = np.arange(n_profiles) * n_series // n_profiles
    seconds = _launch_seconds(random, series)
    days = seconds / SECONDS_PER_DAY
    gaps = np.where(np.diff(series, prepend=-1) == 0, np.diff(days, prepend=0), np.inf)
    if lengths is None:
        shared = (_wander(gaps, days, random.standard_normal(n_profiles)) for days in timescales)
    else:
        degrees = tracks(random, area, gaps, series, drift)
        shared = (field(random, degrees, days, *scales) for scales in zip(lengths, timescales, strict=True))
    scores = _scores(random, shared, nugget)
    row_size = random.integers(fewest, most, n_profiles, endpoint=True)
    top = np.where(random.random(n_profiles) < burst, random.uniform(*EARLY_BURST, n_profiles), CEILING)

    edges = [*range(0, n_profiles, max(1, 2 * POINTS_PER_BLOCK // (fewest + most))), n_profiles]
    groups = [
        _Flights(
            np.random.SeedSequence(seed, spawn_key=(a,)), row_size[a:b], top[a:b], scores[a:b], noise, fine, fine_length
        )
        for a, b in pairwise(edges)
    ]
    readings = _lazy_readings(groups) if lazy else np.concatenate([_readings(group) for group in groups])

    ds = _ragged(readings[:, 0], readings[:, 1], row_size, seconds)
    if n_series > 1:
        ds.coords["station"] = ("profile", series, {"long_name": "launch site", "cf_role": "timeseries_id"})
        ds.attrs["featureType"] = "timeSeriesProfile"
    if lengths is not None:
        for name, values, units in zip(("latitude", "longitude"), degrees.T, ("north", "east"), strict=True):
            ds.coords[name] = ("profile", values, {"standard_name": name, "units": f"degrees_{units}"})
        if n_series > 1 and drift:
            ds["station"].attrs.update(long_name="platform", cf_role="trajectory_id")
            ds.attrs["featureType"] = "trajectoryProfile"
        if truth:
            ds["true_length_scale"] = ("mode", lengths, {"long_name": "true length scale", "units": "km"})
    if truth and fine:
        ds["true_counts"] = ("obs", readings[:, 1] - readings[:, 2], {"long_name": "true count rate", "units": "min-1"})
    return ds.assign(_truth(scores, timescales, nugget, noise)) if truth else ds


def _mean(altitude: Floats) -> Floats:
    return 30 + 450 * expit((altitude - 12) / 3) + 400 * np.exp(-0.5 * ((altitude - 18) / 5.5) ** 2)


def _component(index: int, altitude: Floats) -> Floats:
    """Quarter-wave sines: orthonormal, and zero at the ground, which the air shields from changes in space."""
    return np.sqrt(2 / CEILING) * np.sin((index + 0.5) * np.pi / CEILING * altitude)


def _launch_seconds(random: np.random.Generator, series: Ints) -> Ints:
    gaps = np.ceil(random.gamma(2, SECONDS_PER_DAY / 2, len(series))).astype(np.int64)
    elapsed = np.cumsum(gaps)
    first_of_series = np.searchsorted(series, series)
    return elapsed - (elapsed - gaps)[first_of_series]


def _wander(gaps: Floats, length: float, whitened_draws: Floats) -> Floats:
    """An Ornstein-Uhlenbeck process of unit variance."""
    with np.errstate(divide="ignore", over="ignore"):
        memory = np.exp(-gaps / np.float64(length))
    return fading_sum(memory, np.sqrt(1 - memory**2) * whitened_draws)


def _scores(random: np.random.Generator, shared: Iterable[Floats], nugget: float) -> Floats:
    """Each mode's private part is drawn right after its shared one: that order is part of what a seed means."""
    modes = [np.sqrt(1 - nugget) * part + np.sqrt(nugget) * random.standard_normal(len(part)) for part in shared]
    return np.column_stack(modes) * np.sqrt(VARIANCES)


@dataclass(frozen=True, eq=False)
class _Flights:
    """All that is needed to make the readings of consecutive flights."""

    seed: np.random.SeedSequence
    row_size: Ints
    top: Floats
    scores: Floats
    noise: float
    fine: float
    fine_length: float


def _readings(flights: _Flights) -> Floats:
    """A row of (altitude, counts, noise) for each reading."""
    random = np.random.default_rng(flights.seed)
    owner = np.repeat(np.arange(len(flights.row_size)), flights.row_size)
    # Offsets keep the flights apart, so that one sort puts each in ascending order.
    share_of_ascent = np.sort(2 * owner + random.random(len(owner))) - 2 * owner
    altitude = share_of_ascent * flights.top[owner]
    noise = flights.noise * random.standard_normal(len(owner))
    counts = _mean(altitude) + noise
    for index, scores in enumerate(flights.scores.T):
        counts += scores[owner] * _component(index, altitude)
    if flights.fine:
        rise = np.where(np.diff(owner, prepend=-1) == 0, np.diff(altitude, prepend=0), np.inf)
        counts += flights.fine * _wander(rise, flights.fine_length, random.standard_normal(len(owner)))
    return np.stack([altitude, counts, noise]).T


def _lazy_readings(groups: Sequence[_Flights]) -> Any:
    blocks: Blocks[_Flights] = Blocks([literal(g, "flights") for g in groups], tuple(len(g.row_size) for g in groups))
    return blocks.map(_readings).array(tail=(3,), rows=[int(group.row_size.sum()) for group in groups])


def _ragged(altitude: Any, counts: Any, row_size: Ints, seconds: Ints) -> xr.Dataset:
    vertical = {"standard_name": "altitude", "long_name": "altitude", "units": "km", "axis": "Z", "positive": "up"}
    launch = {"standard_name": "time", "long_name": "launch time", "axis": "T"}
    return xr.Dataset(
        {
            "counts": ("obs", counts, {"long_name": "simulated count rate", "units": "min-1"}),
            "row_size": ("profile", row_size, {"long_name": "readings in the profile", "sample_dimension": "obs"}),
        },
        coords={
            "altitude": ("obs", altitude, vertical),
            "profile": ("profile", np.arange(len(row_size)), {"long_name": "flight", "cf_role": "profile_id"}),
            "time": ("profile", FIRST_DAY + seconds.astype("timedelta64[s]"), launch),
        },
        attrs={"title": "Simulated balloon radiation profiles", "Conventions": "CF-1.11", "featureType": "profile"},
    )


def _truth(scores: Floats, timescales: Floats, nugget: float, noise: float) -> dict[str, xr.Variable]:
    altitude = np.linspace(0, CEILING, 351)
    n_modes = len(VARIANCES)
    components = np.stack([_component(index, altitude) for index in range(n_modes)])
    table = {
        "mode": ("mode", np.arange(1, n_modes + 1), "mode", "1"),
        "true_altitude": ("true_altitude", altitude, "where the truth is tabulated", "km"),
        "true_mean": ("true_altitude", _mean(altitude), "true mean", "min-1"),
        "true_components": (("mode", "true_altitude"), components, "true eigenfunction", "km^-0.5"),
        "true_variance": ("mode", VARIANCES.copy(), "true eigenvalue", "min-2 km"),
        "true_scores": (("profile", "mode"), scores.copy(), "true score", "min-1 km^0.5"),
        "true_noise_variance": ("true_altitude", np.full_like(altitude, noise**2), "true noise variance", "min-2"),
        "true_timescale": ("mode", timescales, "true e-folding time of the correlation", "day"),
        "true_nugget": ("mode", np.full(n_modes, float(nugget)), "true share of variance private to a profile", "1"),
    }
    return {
        name: xr.Variable(dims, values, {"long_name": long_name, "units": units})
        for name, (dims, values, long_name, units) in table.items()
    }


def _check_whole(name: str, value: Any, lowest: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < lowest:
        raise ArgumentError(f"{name} must be a whole number, {lowest} or more, not {value!r}.")


def _check_number(name: str, value: Any, highest: float = np.inf) -> None:
    if not isinstance(value, Real) or not np.isfinite(float(value)) or not 0 <= float(value) <= highest:
        allowed = "a finite number, 0 or more" if np.isinf(highest) else f"a number from 0 to {highest}"
        raise ArgumentError(f"{name} must be {allowed}, not {value!r}.")


def _one_or_each(value: Any, count: int) -> list[Any]:
    return list(value) if np.iterable(value) and not isinstance(value, str) else [value] * count


def _point_range(points: Any) -> tuple[int, int]:
    limits = _one_or_each(points, 2)
    for limit in limits:
        _check_whole("points", limit, 1)
    if len(limits) != 2 or limits[0] > limits[1]:
        raise ArgumentError(f"points must be one count, or a pair (fewest, most), not {points!r}.")
    return int(limits[0]), int(limits[1])


def _scales(name: str, given: Any) -> Floats:
    values = _one_or_each(given, len(VARIANCES))
    if len(values) != len(VARIANCES):
        raise ArgumentError(f"{name} must be one number, or one for each of the {len(VARIANCES)} modes.")
    for value in values:
        _check_number(name, value)
    return np.abs(np.array(values, dtype=np.float64))  # -0.0 would turn the decay into growth
