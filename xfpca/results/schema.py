"""Every variable of a result: its dimensions, its long name and its units, in one place."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import xarray as xr

from xfpca.errors import LayoutError
from xfpca.layouts import Clock, Source
from xfpca.results import portable
from xfpca.results.units import absolute, of_difference, power, product, ratio
from xfpca.stats.block import Floats

FORMAT = 3
LEVEL, LEVEL_2 = "{level}", "{level}_2"
POOLED = "implied_series_correlation"  # an attribute, only where the series was implied: the correlation= asked for
STRETCH = ("model_stretched", "model_bearing")

# name: (dimensions, kind of units, long name). A coordinate's only dimension is itself.
PUBLIC: dict[str, tuple[tuple[str, ...], str, str]] = {
    "mode": (("mode",), "1", "mode"),
    "lag": (("lag",), "time", "time lag"),
    "harmonic": (("harmonic",), "1", "cycles in a year"),
    "cycle": (("cycle",), "time", "period"),
    "distance": (("distance",), "km", "distance between profiles"),
    "part": (("part",), "", "part of the correlation"),
    "covariate": (("covariate",), "", "covariate"),
    "covariate_units": (("covariate",), "", "units of the covariate"),
    "mean_profile": ((LEVEL,), "value", "mean of {name}"),
    "mean_profile_error": ((LEVEL,), "error", "standard error of the mean of {name}"),
    "trend": ((LEVEL,), "rate", "trend of {name}"),
    "trend_error": ((LEVEL,), "rate", "standard error of the trend of {name}"),
    "harmonic_cos": (("harmonic", LEVEL), "scaled", "cosine part of the annual cycle of {name}"),
    "harmonic_cos_error": (("harmonic", LEVEL), "scaled", "standard error of the cosine part"),
    "harmonic_sin": (("harmonic", LEVEL), "scaled", "sine part of the annual cycle of {name}"),
    "harmonic_sin_error": (("harmonic", LEVEL), "scaled", "standard error of the sine part"),
    "cycle_cos": (("cycle", LEVEL), "scaled", "cosine part of a cycle of {name}"),
    "cycle_cos_error": (("cycle", LEVEL), "scaled", "standard error of the cosine part"),
    "cycle_sin": (("cycle", LEVEL), "scaled", "sine part of a cycle of {name}"),
    "cycle_sin_error": (("cycle", LEVEL), "scaled", "standard error of the sine part"),
    "effect": (("covariate", LEVEL), "scaled", "change of {name} for one unit of the covariate"),
    "effect_error": (("covariate", LEVEL), "scaled", "standard error of the effect"),
    "components": (("mode", LEVEL), "mode", "modes of {name}"),
    "explained_variance": (("mode",), "score square", "variance of the scores"),
    "explained_variance_ratio": (("mode",), "1", "share of the variance"),
    "explained_variance_error": (("mode",), "score square", "standard error of the variance of the scores"),
    "covariance": ((LEVEL, LEVEL_2), "square", "covariance of {name}"),
    "noise_variance": ((LEVEL,), "square", "variance of the noise in {name}"),
    "fine_variance": ((LEVEL,), "square", "variance of the fine structure of {name}"),
    "fine_length": ((), "axis", "e-folding length of the fine structure on the scaled axis"),
    "scores": (("profile", "mode"), "score", "scores of {name}"),
    "scores_error": (("profile", "mode"), "score", "standard error of the scores"),
    "n_points": (("profile",), "1", "points used"),
    "outlier_pvalue": (("profile",), "1", "p-value of the profile, given all the others"),
    "correlation": (("lag",), "1", "correlation between profiles"),
    "correlation_error": (("lag",), "1", "standard error of the correlation"),
    "correlation_model": (("lag",), "1", "correlation under the separable model"),
    "timescale": (("mode",), "time", "e-folding time of the correlation"),
    "timescale_error": (("mode",), "time", "standard error of the e-folding time"),
    "nugget": (("mode",), "1", "share of the variance that is private to one profile"),
    "nugget_error": (("mode",), "1", "standard error of the nugget"),
    "separability_pvalue": ((), "1", "p-value of one correlation for all modes"),
    "effective_sample_size": ((), "1", "independent profiles that would fix the modes as well"),
    "variance_share": (("mode", "part"), "1", "share of the mode's variance"),
    "length_scale": (("mode",), "km", "length scale of the transient part"),
    "region_latitude": (("region",), "degrees_north", "latitude of the region's centre"),
    "region_longitude": (("region",), "degrees_east", "longitude of the region's centre"),
    "region_radius": (("region",), "km", "radius of the region with its halo"),
    "region_variance": (("region", "mode"), "score square", "variance of the anomalies of the scores in the region"),
    "region_length_scale": (("region", "mode"), "km", "length scale of the anomalies in the region"),
    "region_timescale": (("region", "mode"), "time", "time scale of the anomalies in the region"),
    "region_elongation": (("region",), "1", "length of the anomalies along their bearing, over that across it"),
    "region_bearing": (("region",), "degree", "bearing along which the anomalies are longest, from north to east"),
    "distance_correlation": (("distance",), "1", "correlation between profiles of about one time"),
    "distance_correlation_model": (("distance",), "1", "correlation between the same profiles under the model"),
    "converged": ((), "1", "whether the fit converged"),
}

# What the fit's methods work from, in standardised units.
STATE: dict[str, tuple[tuple[str, ...], str, str]] = {
    "model_breaks": (("model_break",), "1", "breaks of the splines"),
    "model_mean": (("model_spline", "model_term"), "1", "spline coefficients of the terms of the mean"),
    "model_loadings": (("model_spline", "model_mode"), "1", "spline coefficients of the modes, times their spread"),
    "model_mixing": (("model_mode", "model_shared"), "1", "a channel's own scores, from the shared ones"),
    "model_log_noise": (("model_spline",), "1", "spline coefficients of the log noise variance"),
    "model_fine_length": ((), "1", "e-folding length of the fine structure between cells"),
    "model_fine_log_variance": (("model_spline",), "1", "spline coefficients of its log variance in cells"),
    "model_texture_length": ((), "1", "e-folding length of the fine structure between points"),
    "model_texture_log_variance": (("model_spline",), "1", "spline coefficients of its log variance at points"),
    "model_texture_log_noise": (("model_spline",), "1", "spline coefficients of the log noise variance at points"),
    "model_texture_calm": ((), "1", "factor on the innovations across short gaps"),
    "model_texture_curvature": (("model_correction",), "1", "weights of the corrections for curvature"),
    "model_texture_span": ((), "1", "gap across which those corrections fade"),
    "model_texture_widening": ((), "1", "factor on the variance between points"),
    "model_texture_heave": ((), "1", "factor on the displacement by which the fine structure is drawn"),
    "model_texture_density": ((), "1", "density of points under which the corrections fade in a profile"),
    "model_texture_sloped": ((), "1", "whether derivatives include the fine structure"),
    "model_envelope_level": (("model_bin",), "1", "levels of the envelope"),
    "model_envelope_centre": (("model_bin",), "1", "median of the profiles"),
    "model_envelope_reach": (("model_bin",), "1", "departure from the median past which a profile is gross"),
    "model_tails_scale": ((), "1", "scale of the profiles' distances from the model"),
    "model_tails_freedom": ((), "1", "degrees of freedom of their tails"),
    "model_unresolved": ((), "1", "variance of modes too faint to be found, over that of the noise"),
    "model_reach": (("model_end",), "1", "lowest and highest measured departure from the mean"),
    "model_timescale": (("model_mode",), "1", "e-folding time on the fit's clock"),
    "model_nugget": (("model_mode",), "1", "nugget of each mode"),
    "model_mean_off": (
        ("model_term", "model_term_2", "model_spline", "model_spline_2"),
        "1",
        "covariance of the error of the mean, off the modes",
    ),
    "model_modes_off": (
        ("model_mode", "model_spline", "model_spline_2"),
        "1",
        "covariance of each mode's error, off all",
    ),
    "model_mean_along": (
        ("model_term", "model_term_2", "model_mode", "model_mode_2"),
        "1",
        "covariance of the error of the mean, along the modes",
    ),
    "model_modes_along": (("model_mode", "model_mode_2"), "1", "covariance of the modes' errors, along the modes"),
    "model_turning": (("model_mode", "model_mode_2"), "1", "variance of the angle between estimated and true modes"),
    "model_part": (("model_shape",), "1", "part to which each shape of the covariance belongs"),
    "model_per_km": (("model_shape",), "1", "inverse length of each shape"),
    "model_metric": (("model_shape",), "1", "distance that each shape takes: plain, or under either stretch"),
    "model_rough": (("model_shape",), "1", "form of each shape: 0 for Matern's, and 1 for an exponential"),
    "model_per_time": (("model_shape",), "1", "inverse time scale of each shape"),
    "model_frequency": (("model_shape",), "1", "angular frequency of each shape"),
    "model_weights": (("model_mode", "model_shape"), "1", "variance of each shape in each mode"),
    "model_length": ((), "1", "distance in km that counts as near"),
    "model_duration": ((), "1", "lag that counts as near"),
    "model_stretch": (STRETCH, "1", "stretch of the distances in the climatology and in the anomalies"),
    "model_stationary": ((), "1", "whether all regions have the parameters of the whole"),
    "model_reading_weight": ((), "1", "weight of a single reading's evidence on other profiles"),
    "model_region_centre": (("model_region", "model_axis"), "1", "centre of each region, in km from the Earth's"),
    "model_region_radius": (("model_region",), "1", "radius of each region with its halo, in km"),
    "model_region_reach": (("model_region",), "1", "distance to each region's farthest profile, in km"),
    "model_region_stretch": (("model_region", *STRETCH), "1", "stretch of the distances in each region"),
    "model_region_mean": (("model_region", "model_mode"), "1", "mean of the scores in each region"),
    "model_region_modes": (("model_region", "model_mode", "model_mode_2"), "1", "the scores, from a region's own"),
    "model_region_weights": (("model_region", "model_mode", "model_shape"), "1", "variance of each shape in those"),
    "model_region_variance": (("model_region", "model_mode"), "1", "variance of a region's own scores"),
    "model_region_cavity": (("model_region", "model_mode"), "1", "what a profile's neighbours usually leave of it"),
    "model_residuals": (("profile", "model_residual"), "1", "squares and freedom of the residuals in each band"),
    "model_sorted": (("model_member", "model_column"), "1", "evidence and residuals, in the order of the regions"),
    "model_row": (("profile",), "1", "row of each profile in model_sorted"),
    "model_roughness": (("profile", "model_level_band"), "1", "log factor on the variance beyond the modes"),
    "model_latitude": (("profile",), "1", "latitude in degrees"),
    "model_longitude": (("profile",), "1", "longitude in degrees"),
    "model_water": (("profile", "model_detour"), "1", "body of water, and coordinates for the distances by water"),
    "model_floor": (("profile",), "1", "level down to which there is water"),
    "model_relief_steps": (("model_relief_row", "model_relief_column"), "1", "depth of the water; 0 on land"),
    "model_relief_step": ((), "1", "metres in one step of that depth"),
    "model_relief_corner": (("model_degrees",), "1", "latitude and longitude of the relief's south-western edge"),
    "model_relief_cell": (("model_degrees",), "1", "degrees of latitude and longitude across one of its cells"),
    "model_vertical_per_unit": ((), "1", "metres or decibars of depth in one unit of the level"),
    "model_vertical_is_pressure": ((), "1", "whether the level is a pressure"),
    "model_mesh_window": (("model_mesh_limit",), "1", "rows and columns of the relief in the mesh, and its block"),
    "model_mesh_nodes": (("model_node", "model_detour"), "1", "as model_water, at the nodes of the mesh"),
    "model_covariate_values": (("profile", "model_covariate"), "1", "standardised covariates"),
    "model_predictors": (
        ("model_predictor", "model_mode"),
        "1",
        "covariates that are observed scores, from all scores",
    ),
    "model_time": (("profile",), "1", "time on the fit's clock"),
    "model_evidence": (("profile", "model_packed"), "1", "what each profile alone says about its scores"),
    "model_posterior": (("profile", "model_packed"), "1", "mean and covariance of the standardised scores"),
}

DERIVED: dict[str, tuple[tuple[str, ...], str, str]] = {
    "estimate": (("profile", LEVEL), "value", "reconstructed {name}"),
    "standard_error": (("profile", LEVEL), "error", "standard error of the reconstructed {name}"),
    "lower": (("profile", LEVEL), "value", "lower end of the 95% interval of the reconstructed {name}"),
    "upper": (("profile", LEVEL), "value", "upper end of the 95% interval of the reconstructed {name}"),
    "measurement_noise": (("profile", LEVEL), "value square", "variance of the noise in {name}"),
    "support": (("profile", LEVEL), "1", "share of the variance of {name} that the data have removed"),
    "thickness": (("profile",), "level", "thickness of the water in the layer"),
    "draws": (("draw", "profile", LEVEL), "value", "draws of {name}"),
    "expected": (("profile", LEVEL), "value", "{name} that the fitted profiles predict"),
    "rmse": ((), "error", "root mean square error of the fit at held-out measurements"),
    "rmse_baseline": ((), "error", "root mean square error of the baseline at held-out measurements"),
    "rmse_time_interpolation": (
        (),
        "error",
        "root mean square error of interpolation in time at held-out points",
    ),
    "presmoothed": (("profile", LEVEL), "value", "presmoothed {name}"),
    "rho": (("profile", "profile_2"), "1", "correlation between profiles"),
    "bandwidth": (("bandwidth",), "axis", "bandwidth on the scaled axis"),
    "n_modes": (("n_modes",), "1", "number of modes"),
    "kl": (("bandwidth", "n_modes"), "1", "leave-one-curve-out Kullback-Leibler loss"),
    "prediction": (("bandwidth", "n_modes"), "square", "leave-one-curve-out prediction loss"),
}

VARIABLES = PUBLIC | STATE | DERIVED
TAKEN = {*PUBLIC, *STATE, "estimate", "standard_error"} | {dim for dims, _, _ in VARIABLES.values() for dim in dims}

# Free for the user's own names in the fits that do not have them.
SOMETIMES = {"distance", "part", "cycle", "draw", "variable", "units", "length_scale", "variance_share"}
SOMETIMES |= {name for name in PUBLIC if name.startswith(("cycle_", "distance_", "region_"))} | {"region"}
SOMETIMES |= {f"model_{name}" for name in ("latitude", "longitude", "length", "duration", "frequency", "weights")}
SOMETIMES |= {"model_water", "model_floor", "model_detour", "model_degrees", "model_node"}
SOMETIMES |= {"covariate", "covariate_units", "effect", "effect_error", "model_covariate", "model_predictor"}
TAKEN -= SOMETIMES
# What stands for the variable itself, and CF's modifier of its standard name.
STANDARD = dict.fromkeys(("estimate", "mean_profile", "presmoothed", "draws"), "") | dict.fromkeys(
    ("standard_error", "mean_profile_error"), " standard_error"
)
# The kinds of units that measure a difference of the variable, which matters for temperatures.
DIFFERENCES = ("error", "scaled", "rate", "square", "value square", "score", "score square", "mode")
# The fields of a Subject that differ between the variables of a joint fit.
DESCRIBED = ("title", "units", "values", "standard_name", "temperature_difference")


def level_taken(name: str) -> LayoutError:
    return LayoutError(
        f"The results need the name {name!r} for themselves. "
        f"Rename the level first, as in ds.rename({{{name!r}: 'level'}})."
    )


@dataclass(frozen=True, eq=False)
class Subject:
    """The names and units of what was fitted."""

    name: str
    title: str  # its long name
    units: str
    level: str
    level_attrs: dict[str, Any] = field(default_factory=dict)
    scale: str = "linear"
    clock: Clock | None = None
    values: str = "linear"
    standard_name: str = ""
    pure_scores: bool = False  # whether the modes carry the units, as they must where variables share the scores
    temperature_difference: bool = False  # whether the values themselves are one, as anomalies and gradients are

    @classmethod
    def of(cls, source: Source, scale: str) -> Self:
        level = portable.dimension_name(source.level_name)
        if level in TAKEN | set(source.labels):
            raise level_taken(source.level_name)
        title, units, standard = (str(source.attrs.get(k, "")).strip() for k in ("long_name", "units", "standard_name"))
        subject = cls(source.name, title or source.name, units, level, source.level_attrs, scale, source.clock)
        return replace(subject, standard_name=standard)

    @classmethod
    def of_all(cls, subjects: Sequence[Self]) -> Self:
        """One subject for results along the dimension ``variable``.

        It has units only if all the variables have the same.
        """
        first = subjects[0]
        alike = all((subject.units, subject.values) == (first.units, first.values) for subject in subjects)
        name, title = (
            ", ".join(subject.name for subject in subjects),
            " and ".join(subject.title for subject in subjects),
        )
        first = first if len(subjects) == 1 else replace(first, name=name, title=title, standard_name="")
        return first if alike else replace(first, units="", values="linear", temperature_difference=False)

    def integrated(self, low: float, high: float, mean: bool) -> Self:
        per = portable.plain_units(str(self.level_attrs.get("units", "")))
        title = f"{'mean' if mean else 'integral'} of {self.title} from {low:g} to {high:g} {per}".strip()
        return replace(self, title=title) if mean else self._derived(title, product(self.units, per))

    def differentiated(self) -> Self:
        per = portable.plain_units(str(self.level_attrs.get("units", "")))
        slope = self._derived(f"derivative of {self.title} by {self.level}", ratio(self.units, per) if per else "")
        return replace(slope, temperature_difference=absolute(self.units) is not None)

    def anomaly(self) -> Self:
        """For departures from the climatology, which CF would give other standard names."""
        is_difference = self.temperature_difference or absolute(self.units) is not None
        return replace(self, standard_name="", temperature_difference=is_difference)

    def _derived(self, title: str, units: str) -> Self:
        return replace(self, title=title, units=units, standard_name="")

    def units_of(self, name: str) -> str:
        return self._units(VARIABLES[name][1])

    def attrs(self, name: str) -> dict[str, str]:
        """The long name, units and standard name of one of the ``VARIABLES``."""
        _, kind, long_name = VARIABLES[name]
        attrs, units = {"long_name": long_name.replace("{name}", self.title)}, portable.plain_units(self._units(kind))
        if units != "1" and (kind in DIFFERENCES or (kind == "value" and self.temperature_difference)):
            attrs |= of_difference(units, self.temperature_difference or absolute(self.units) is not None)
        elif units:
            attrs["units"] = units
        if name in STANDARD and re.fullmatch(r"\w+", self.standard_name):
            attrs["standard_name"] = self.standard_name + STANDARD[name]
            if self.standard_name.endswith("temperature") and absolute(units):
                attrs.setdefault("units_metadata", "temperature: on_scale")
        return attrs

    def variable(self, name: str, data: Any, dims: Sequence[Any] | None = None) -> xr.Variable:
        dims = VARIABLES[name][0] if dims is None else dims
        return xr.Variable([dim.replace(LEVEL, self.level) for dim in dims], data, self.attrs(name))

    def variables(self, data: Mapping[str, Any]) -> dict[str, xr.Variable]:
        return {name: self.variable(name, values) for name, values in data.items()}

    def levels(self, grid: Floats, twice: bool = False) -> dict[str, xr.Variable]:
        """The coordinate of the output levels and, with ``twice``, that of a covariance's second dimension."""
        attrs = portable.of_numbers({"long_name": self.level} | self.level_attrs)
        coords = {self.level: xr.Variable(self.level, grid, attrs)}
        if twice:  # only one of the two may claim to be the vertical axis
            second = {key: value for key, value in attrs.items() if key not in ("axis", "standard_name")}
            coords[f"{self.level}_2"] = xr.Variable(f"{self.level}_2", grid, second)
        return coords

    def labels(self, labels: Mapping[str, xr.Variable], also_taken: Collection[str] = ()) -> dict[str, xr.Variable]:
        """The profiles' own coordinates. One whose name a result needs gets a suffix."""
        taken = (TAKEN | {self.level, f"{self.level}_2", *also_taken}) - {"profile"}
        result: dict[str, xr.Variable] = {}
        for given, label in labels.items():
            name = portable.label_name(given)
            while name in taken or name in result or (name != given and name in labels):
                name += "_label"
            result[name] = portable.label("profile", label.values, {"long_name": given} | label.attrs)
        return result

    def _units(self, kind: str) -> str:
        """The units of one kind of result; empty if they are unknown. The scaled axis counts as a pure number."""
        value, time = portable.plain_units(self.units), portable.plain_units(self.clock.units if self.clock else "")
        scaled = "1" if self.values == "log" else value
        score = "1" if self.pure_scores else scaled
        return {
            "": "",
            "1": "1",
            **{units: units for units in ("km", "degree", "degrees_north", "degrees_east")},
            "value": value,
            "error": value,
            "value square": power(value, 2),
            "scaled": scaled,
            "square": power(scaled, 2),
            "score": score,
            "score square": power(score, 2),
            "mode": scaled if self.pure_scores else "1",
            "time": time,
            "level": str(self.level_attrs.get("units", "")),
            "rate": ratio(scaled, "year" if self.clock and self.clock.calendar else time),
            "axis": str(self.level_attrs.get("units", "")) if self.scale == "linear" else "1",
        }[kind]
