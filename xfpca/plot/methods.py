"""The plots as users call them. Each imports its drawing code, and with it matplotlib, when it is called."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

import xarray as xr

from xfpca.errors import MissingExtraError
from xfpca.pipeline import arguments, plot_measurements, plot_section
from xfpca.pipeline.plot_view import View

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import QuadMesh
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D


def _require_matplotlib() -> None:
    try:
        import_module("matplotlib")
    except ImportError as error:
        raise MissingExtraError(
            "Plots need matplotlib, which could not be imported. "
            "Install the 'plot' extra, xfpca[plot], or run: pip install matplotlib"
        ) from error


def _cross_validation(scores: Any, ax: Axes | None, given: dict[str, Any]) -> QuadMesh | list[Line2D]:
    _require_matplotlib()
    from xfpca.plot import meshes

    return meshes.cross_validation(scores, ax, given)


def _split(keywords: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those that say what the data are, and matplotlib's."""
    data = {name: value for name, value in keywords.items() if name in arguments.DataKeywords.__annotations__}
    return data, {name: value for name, value in keywords.items() if name not in data}


class Plots:
    """The plots of a fit. Call it for the overview, or one of its methods for a single plot.

    Each method draws on ``ax``, or else on the current axes if they are empty, or on a new figure. Other keywords go to
    matplotlib, for the main line or the mesh. Maps also take xarray's ``add_colorbar`` and ``cbar_kwargs``.
    """

    def __init__(self, fit: xr.Dataset) -> None:
        self._fit = fit

    def _view(self) -> View:
        _require_matplotlib()
        return View.of(self._fit)

    def __call__(self, *, series: Any = None, **kwargs: Any) -> Figure:
        """The overview: the mean, the modes, their variance, the correlation in time if any, and the section.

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
        view = self._view()
        from xfpca.plot.overview import overview

        return overview(view, plot_section.section(view, series, anomaly=True), kwargs)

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
        >>> each, cumulative = xfpca.simulate(100).fpca.fit("counts").fpca.plot.variance()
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

        Examples
        --------
        >>> import xfpca
        >>> estimate, *curves = xfpca.simulate(100).fpca.fit("counts").fpca.plot.correlation()
        """
        view = self._view()
        from xfpca.plot import lines

        return lines.correlation(view, ax, kwargs)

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
        from xfpca.plot import meshes

        return meshes.section(view, plot_section.section(view, series, anomaly), ax, kwargs)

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
        view, (data, given) = self._view().finely(), _split(kwargs)
        from xfpca.plot import lines

        return lines.profile(view, plot_measurements.profile(view, ds, i, variable, data), ax, given)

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
        view, (data, given) = self._view(), _split(kwargs)
        from xfpca.plot import lines

        return lines.residuals(view, plot_measurements.residuals(view, ds, variable, data), ax, given)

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
