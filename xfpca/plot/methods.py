"""The plots as users call them. Each imports its drawing code, and with it matplotlib, when it is called."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

import xarray as xr

from xfpca.errors import MissingExtraError
from xfpca.pipeline import arguments
from xfpca.pipeline.queries.where import Where
from xfpca.plot.view import View
from xfpca.results.storage import is_fit
from xfpca.results.validation import is_validation

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import PolyCollection, QuadMesh
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D
    from numpy.typing import ArrayLike


def _require_matplotlib() -> None:
    try:
        import_module("matplotlib")
    except ImportError as error:
        raise MissingExtraError(
            "Plots need matplotlib, which could not be imported. "
            "Install the 'plot' extra, xfpca[plot], or run: pip install matplotlib"
        ) from error


def _cross_validation(scores: Any, ax: Axes | None, overrides: dict[str, Any]) -> QuadMesh | list[Line2D]:
    _require_matplotlib()
    from xfpca.plot.cross_validation import cross_validation

    return cross_validation(scores, ax, overrides)


class Plots:
    """The plots of a fit. Call it for the overview, or one of its methods for a single plot.

    Each method draws on ``ax``, or else on the current axes if they are empty, or on a new figure. Other keywords go to
    matplotlib, for the main line or the mesh. Meshes also take xarray's ``add_colorbar`` and ``cbar_kwargs``.
    """

    def __init__(self, fit: xr.Dataset) -> None:
        self._fit = fit

    def _view(self) -> View:
        _require_matplotlib()
        return View.of(self._fit)

    def __call__(self, *, series: Any = None, **kwargs: Any) -> Figure:
        """The overview: the mean, the modes, their variance, the correlation if any, and the section.

        Several variables stand side by side. A fit with ``space=True`` also has a map of its first mode.
        A variable without levels is drawn against time, with its effects and a map of its value.
        Of the result of ``validate``, it draws the errors and the coverage against the level.
        Of the result of ``reconstruct``, ``integrate`` or ``derive``, it draws the estimate with its error, as lines,
        sections or maps.

        Parameters
        ----------
        series : optional
            As in `section`.
        **kwargs
            For ``pyplot.figure``, such as ``figsize`` and ``dpi``.

        Examples
        --------
        >>> import xfpca
        >>> figure = xfpca.simulate(100).fpca.fit("counts").fpca.plot()
        >>> figure.axes[0].get_ylabel()
        'altitude [km]'
        """
        if is_validation(self._fit):
            _require_matplotlib()
            from xfpca.plot.validation import validation

            return validation(self._fit, kwargs)
        if "estimate" in self._fit.data_vars and not is_fit(self._fit):
            _require_matplotlib()
            from xfpca.plot import answers

            level = answers.level_of(self._fit)
            return answers.figure(answers.loaded(self._fit, level), level, kwargs)
        view = self._view()
        from xfpca.plot.overview import overview

        return overview(view, series, kwargs)

    def mean(self, *, ax: Axes | None = None, **kwargs: Any) -> list[Line2D]:
        """The mean profile with its 95% interval, and one standard deviation of the noiseless profiles about it.

        Examples
        --------
        >>> import xfpca
        >>> (line,) = xfpca.simulate(100).fpca.fit("counts").fpca.plot.mean(color="black")
        """
        view = self._view()
        from xfpca.plot import lines

        return lines.mean(view, ax, kwargs)

    def components(self, n_modes: int | None = None, *, ax: Axes | None = None, **kwargs: Any) -> list[Line2D]:
        """The modes against the level, each with its share of the variance.

        Parameters
        ----------
        n_modes : int, optional
            The most to draw; by default four. Choose others with ``fit.sel(mode=[5, 6])``.

        Examples
        --------
        >>> import xfpca
        >>> len(xfpca.simulate(100).fpca.fit("counts").fpca.plot.components(2))
        2
        """
        view = self._view()
        from xfpca.plot import lines

        count = None if n_modes is None else arguments.whole("n_modes", n_modes, 1, arguments.MOST_MODES_ASKED)
        return lines.components(view, count, ax, kwargs)

    def variance(self, *, ax: Axes | None = None, **kwargs: Any) -> list[Line2D]:
        """Each mode's share of the variance, and their running total.

        Examples
        --------
        >>> import xfpca
        >>> shares, cumulative = xfpca.simulate(100).fpca.fit("counts").fpca.plot.variance()
        """
        view = self._view()
        from xfpca.plot import lines

        return lines.variance(view, ax, kwargs)

    def covariance(self, *, ax: Axes | None = None, **kwargs: Any) -> QuadMesh:
        """The covariance between levels, in colours centred on zero.

        Examples
        --------
        >>> import xfpca
        >>> mesh = xfpca.simulate(100).fpca.fit("counts").fpca.plot.covariance(vmax=2000)
        """
        view = self._view()
        from xfpca.plot import meshes

        return meshes.covariance(view, ax, kwargs)

    def correlation(self, *, ax: Axes | None = None, **kwargs: Any) -> list[Line2D]:
        """rho against time lag with its 95% band, and the fitted curve; also the first modes' own, if they differ.

        For a fit with ``space=True``, rho against distance, and the model's for the same pairs of profiles.

        Examples
        --------
        >>> import xfpca
        >>> estimate, *curves = xfpca.simulate(100).fpca.fit("counts").fpca.plot.correlation()
        """
        view = self._view()
        from xfpca.plot import lines

        return lines.correlation(view, ax, kwargs)

    def effects(self, *, ax: Any = None, **kwargs: Any) -> list[Line2D]:
        """The trend, and the effect of each covariate and step, against the level and with 95% intervals.

        Each has a panel, and each variable its own row. A variable without levels has points with error bars.
        Choose covariates with ``fit.sel(covariate=["enso"])``.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            One for each panel. By default, those of a new figure.

        Returns
        -------
        list of Line2D
            One for each panel, the trend's first.

        Examples
        --------
        >>> import xfpca
        >>> ds = xfpca.simulate(100)
        >>> trend, step = ds.fpca.fit("counts", trend=True, steps=[ds.time.values[50]]).fpca.plot.effects()
        """
        view = self._view()
        from xfpca.plot import effects

        return effects.panels(view, ax, kwargs)

    def section(self, *, series: Any = None, anomaly: bool = True, ax: Axes | None = None, **kwargs: Any) -> QuadMesh:
        """The reconstructed profiles against time or, without times, in their order. Long gaps are left grey.

        Parameters
        ----------
        series : optional
            The station or float. By default, the one with the most profiles.
        anomaly : bool
            Show the departure from ``mean_profile``, in colours centred on zero, instead of the values themselves.

        Examples
        --------
        >>> import xfpca
        >>> mesh = xfpca.simulate(100).fpca.fit("counts").fpca.plot.section(anomaly=False)
        """
        view, anomaly = self._view(), arguments.flag("anomaly", anomaly)
        from xfpca.plot import sections

        return sections.draw(view, sections.section_of(view, view.fine_levels(), series, anomaly), ax, kwargs)

    def map(
        self,
        *,
        level: float | None = None,
        mode: int | None = None,
        time: Any = None,
        latitude: ArrayLike | None = None,
        longitude: ArrayLike | None = None,
        part: str | None = None,
        covariates: Any = None,
        ax: Any = None,
        **kwargs: Any,
    ) -> tuple[QuadMesh, QuadMesh]:
        """A map beside its standard error, with the profiles' positions, from a fit with ``space=True``.

        Parameters
        ----------
        level : float, optional
            Map the variable at this level.
        mode : int, optional
            Map this mode's score instead. With neither, the first mode's, or the value of a variable without levels.
        time : optional
            One time. By default, the one with the most profiles within a time scale of it.
        latitude, longitude : array_like, optional
            The two ends of the map, or three or more values as its grid. By default, about 2,000 cells around the
            profiles. Two longitudes run eastward: ``(170, -170)`` spans the date line.
        part : {"climatology", "anomaly"}, optional
            As in ``reconstruct``. The climatology is by default that of all times.
        covariates : Dataset, DataArray, mapping or path, optional
            The fit's covariates, on a grid or as one value each. Without them the error is larger.
        ax : pair of Axes, optional
            Plain ones or cartopy's. By default, those of a new figure.
        **kwargs
            For the estimate's mesh.

        Returns
        -------
        estimate, error : QuadMesh

        Examples
        --------
        >>> import numpy as np, xfpca
        >>> north, east = np.random.default_rng(0).uniform(40, 50, (2, 60))
        >>> ds = xfpca.simulate(60).assign_coords(latitude=("profile", north), longitude=("profile", east))
        >>> estimate, error = ds.fpca.fit("counts", space=True).fpca.plot.map(level=20)
        """
        view = self._view()
        from xfpca.plot import map_grid, maps
        from xfpca.plot.axes import given_axes

        axes = given_axes(ax, 2, "for the estimate and for its error")
        grid = map_grid.mapped(view, level, mode, time, latitude, longitude, part, covariates)
        return maps.with_error(view, grid, axes, kwargs)

    def track(
        self,
        latitude: ArrayLike,
        longitude: ArrayLike,
        time: Any = None,
        *,
        part: str | None = None,
        covariates: Any = None,
        ax: Any = None,
        **kwargs: Any,
    ) -> tuple[QuadMesh, QuadMesh]:
        """A section along a track, above its standard error, from a fit with ``space=True``.

        Parameters
        ----------
        latitude, longitude : array_like
            The waypoints, which are joined by great circles.
        time : optional
            One time, or one for each waypoint. By default, as in `map`.
        part, covariates, ax, **kwargs
            As in `map`.

        Returns
        -------
        estimate, error : QuadMesh

        Examples
        --------
        >>> import numpy as np, xfpca
        >>> north, east = np.random.default_rng(0).uniform(40, 50, (2, 60))
        >>> ds = xfpca.simulate(60).assign_coords(latitude=("profile", north), longitude=("profile", east))
        >>> estimate, error = ds.fpca.fit("counts", space=True).fpca.plot.track([41, 49], [42, 48])
        """
        view = self._view()
        from xfpca.plot import tracks

        return tracks.track(view, Where(None, time, None, latitude, longitude, covariates=covariates), part, ax, kwargs)

    def hovmoller(
        self,
        latitude: ArrayLike | None = None,
        longitude: ArrayLike | None = None,
        time: Any = None,
        *,
        level: float | None = None,
        series: Any = None,
        over: str | None = None,
        period: Any = None,
        part: str | None = None,
        covariates: Any = None,
        ax: Any = None,
        **kwargs: Any,
    ) -> tuple[QuadMesh, QuadMesh]:
        """A Hovmöller diagram with its standard error: time against a line at one level, or against the level.

        Parameters
        ----------
        latitude, longitude : float or array_like, optional
            One latitude and two longitudes give a line along a parallel, and the reverse one along a meridian. Several
            of both are waypoints, as in `track`. One of each gives all levels at that place.
        time : optional
            The first and last time, or three or more times. By default, the whole record.
        level : float, optional
            The level of a line.
        series : optional
            Without positions: the station or float, at all levels. That needs no ``space=True``.
        over : {"latitude", "longitude"}, optional
            Average across the band between the two values of this argument.
        period, part, covariates
            As in ``reconstruct``.
        ax, **kwargs
            As in `map`.

        Returns
        -------
        estimate, error : QuadMesh

        Examples
        --------
        >>> import xfpca
        >>> estimate, error = xfpca.simulate(100).fpca.fit("counts").fpca.plot.hovmoller(part="anomaly")
        """
        view = self._view()
        from xfpca.plot import tracks

        where = Where(None, time, series, latitude, longitude, covariates=covariates, over=over, period=period)
        return tracks.hovmoller(view, where, level, part, ax, kwargs)

    def regions(
        self, mode: int | None = None, *, ax: Any = None, **kwargs: Any
    ) -> tuple[PolyCollection, PolyCollection]:
        """What varies from region to region in a fit with ``space=True``, over the profiles' positions.

        On the left is the standard deviation of a mode's anomalies. On the right is their length scale, with an ellipse
        that shows in which direction they reach furthest. All ellipses are magnified alike, as the title says.

        Parameters
        ----------
        mode : int, optional
            By default, the first of those that are selected.
        ax : pair of Axes, optional
            Plain ones or cartopy's. By default, those of a new figure.
        **kwargs
            For the discs on the left, such as ``cmap`` and ``vmax``.

        Returns
        -------
        deviation, length_scale : PolyCollection

        Examples
        --------
        >>> import numpy as np, xfpca
        >>> north, east = np.random.default_rng(0).uniform(40, 50, (2, 60))
        >>> ds = xfpca.simulate(60).assign_coords(latitude=("profile", north), longitude=("profile", east))
        >>> deviation, length_scale = ds.fpca.fit("counts", space=True).fpca.plot.regions(mode=2)
        """
        view = self._view()
        from xfpca.plot import regions

        return regions.regions(view, mode, ax, kwargs)

    def positions(self, *, ax: Axes | None = None, **kwargs: Any) -> list[Line2D]:
        """Where the profiles are, on a new figure unless ``ax`` is given. The fit needs no ``space=True``.

        Examples
        --------
        >>> import numpy as np, xfpca
        >>> track = np.linspace(40, 50, 60)
        >>> ds = xfpca.simulate(60).assign_coords(latitude=("profile", track), longitude=("profile", 4 * track))
        >>> (dots,) = ds.fpca.fit("counts").fpca.plot.positions()
        """
        view = self._view()
        from xfpca.plot import maps

        return maps.positions(view, ax, kwargs)

    def profile(
        self,
        ds: xr.Dataset | xr.DataArray,
        i: int,
        variable: str | None = None,
        *,
        ax: Axes | None = None,
        **kwargs: Any,
    ) -> list[Line2D]:
        """One profile's measurements, its reconstruction with a 95% interval, and the mean.

        Parameters
        ----------
        ds : Dataset or DataArray
            The fitted profiles or new ones, read as ``transform`` reads them, and with its keywords.
        i : int
            The profile's place in ``ds``, from 0.
        variable : str, optional
            By default, the one that was fitted.

        Examples
        --------
        >>> import xfpca
        >>> ds = xfpca.simulate(100)
        >>> reconstructed, measured, mean = ds.fpca.fit("counts").fpca.plot.profile(ds, 7)
        """
        view = self._view().finely()
        from xfpca.plot import measurements

        return measurements.profile(view, ds, i, variable, ax, kwargs)

    def residuals(
        self, ds: xr.Dataset | xr.DataArray, variable: str | None = None, *, ax: Axes | None = None, **kwargs: Any
    ) -> list[Line2D]:
        """Measured less reconstructed values against the level, with their median and range, and that of the noise.

        Parameters
        ----------
        ds, variable
            As in `profile`. Of many profiles, a sample is taken.

        Examples
        --------
        >>> import xfpca
        >>> ds = xfpca.simulate(100)
        >>> points, median, central, noise = ds.fpca.fit("counts").fpca.plot.residuals(ds)
        """
        view = self._view()
        from xfpca.plot import measurements

        return measurements.residuals(view, ds, variable, ax, kwargs)

    def cross_validation(
        self, scores: xr.DataArray, *, ax: Axes | None = None, **kwargs: Any
    ) -> QuadMesh | list[Line2D]:
        """The result of ``cross_validate``, with a star on the lowest loss. It needs no fit.

        Returns
        -------
        QuadMesh or list of Line2D
            The map of the loss above the lowest or, for scores on one dimension, the curve and the star.

        Examples
        --------
        >>> import xfpca
        >>> ds = xfpca.simulate(100)
        >>> mesh = ds.fpca.plot.cross_validation(ds.fpca.cross_validate("counts", bandwidths=[3, 6], n_modes=3))
        """
        return _cross_validation(scores, ax, kwargs)


class ArrayPlots:
    """The plot of the scores that ``cross_validate`` returns: ``scores.fpca.plot()``."""

    def __init__(self, scores: xr.DataArray | xr.Dataset) -> None:
        self._scores = scores

    def __call__(self, *, ax: Axes | None = None, **kwargs: Any) -> QuadMesh | list[Line2D]:
        """As ``ds.fpca.plot.cross_validation(scores)``.

        Examples
        --------
        >>> import xfpca
        >>> scores = xfpca.simulate(100).fpca.cross_validate("counts", bandwidths=[3, 6], target="covariance")
        >>> curve, star = scores.fpca.plot()
        """
        return _cross_validation(self._scores, ax, kwargs)
