"""The methods on a fit."""

from typing import Any, Unpack

import xarray as xr
from numpy.typing import ArrayLike

from xfpca.accessor.on_data import ProfileMethods
from xfpca.errors import ArgumentError, XfpcaError
from xfpca.pipeline.arguments import DataKeywords
from xfpca.pipeline.check import check
from xfpca.pipeline.correlation_matrix import correlation_matrix
from xfpca.pipeline.derive import derive
from xfpca.pipeline.integrate import integrate
from xfpca.pipeline.queries.where import Where
from xfpca.pipeline.reconstruct import reconstruct
from xfpca.pipeline.rotate import rotate
from xfpca.pipeline.sample import sample
from xfpca.pipeline.stable import stable_draws, stable_estimate, stable_integral, wants_stable
from xfpca.pipeline.summary import summary
from xfpca.pipeline.transform import transform
from xfpca.pipeline.update import update
from xfpca.plot import Plots
from xfpca.results.storage import is_fit


@xr.register_dataset_accessor("fpca")
class DatasetAccessor(ProfileMethods):
    """The methods on data, and those on a fit."""

    def __repr__(self) -> str:
        if not is_fit(self._ds):
            return super().__repr__()
        try:
            return self.summary()
        except XfpcaError as error:
            return str(error)

    @property
    def plot(self) -> Plots:
        """``fit.fpca.plot()`` draws the overview, and ``fit.fpca.plot.section()`` and the like one plot each.

        On the result of `reconstruct`, `integrate` or `derive`, ``result.fpca.plot()`` draws it with its error.
        """
        return Plots(self._ds)

    def reconstruct(
        self,
        ds: xr.Dataset | xr.DataArray | None = None,
        *,
        level: ArrayLike | None = None,
        time: Any = None,
        series: Any = None,
        latitude: Any = None,
        longitude: Any = None,
        covariates: Any = None,
        over: Any = None,
        period: Any = None,
        part: str | None = None,
        derivative: int = 0,
        stable: bool = False,
        **data: Any,
    ) -> xr.Dataset:
        """Complete profiles with their errors. After ``fit.sel(mode=[1, 2])``, from those modes alone.

        Parameters
        ----------
        ds : Dataset or DataArray, optional
            Profiles to complete, fitted or new. Their own points add the fine structure that the modes cannot hold,
            so this is the most accurate way for dense data. The result is lazy if they are. They may have any of the
            fit's variables, and the others are filled in.
        level : array_like, optional
            By default, the fit's levels. Outside the domain the results are NaN. A DataArray that shares dimensions
            with the places, with ``time`` or with the profiles gives each its own level, as along a glider's track.
            It may have further dimensions, as a terrain-following grid has, and is NaN where no answer is wanted.
        time : optional
            One time or many, at which to give the profile: between launches, or after the last. By default, the
            fitted profiles are given.
        series : optional
            The station or float. It is needed with ``time`` where the fit holds several. ``False`` takes them all as
            one record.
        latitude, longitude : array_like, optional
            After ``space=True``: where to give profiles, lazily, with ``time`` if the fit has times. As in
            ``xarray.interp``, plain arrays span a grid, and DataArrays that share a dimension are points along it.
            Where either is NaN or masked, as on the land of a model's grid, the results are NaN.
        covariates : Dataset, DataArray, mapping or path, optional
            The fit's covariates at these places: on their dimensions, on a grid, or as one value each. With ``ds`` they
            are looked up there by default. One that is missing is integrated out, and the error grows.
        over : str, list or DataArray, optional
            The dimensions of the request to average over, by area, or ``"area"`` for both of a grid's; or weights or
            booleans on those dimensions. What is dry is left out, and the error counts the covariance between places.
        period : str, optional
            A pandas frequency, such as ``"MS"``. Each time then stands for the mean over the period that holds it.
        part : {"climatology", "anomaly"}, optional
            Only what does not depend on the date beyond its season, or only the rest. The two add up to the whole.
        derivative : {0, 1}
            With 1, the gradient per unit of the level. It is the slope of the estimate, so only with ``ds`` does it
            include the fine structure. That has no slope at a single level, so the error is then that of the mean
            slope over half the gap between two points. No measurement has a slope, so there is no ``noise_variance``.
        stable : bool
            For a fit of temperature with salinity: move each column to the nearest one, in units of its errors, in
            which density never falls from one level to the next. It needs gsw.
        vertical : str, optional
            With ``ds``: the variable that holds its levels. By default, the one that has the fit's name for them, or
            else the one whose units convert into the fit's.
        variable, profile, where, good_flags
            With ``ds``, as in `transform`. A name given as ``level``, ``time`` or ``series`` is then read as there too.

        Returns
        -------
        Dataset
            ``estimate``, the ``standard_error`` of the noiseless profile, and the ``noise_variance`` that a new
            measurement would add. With ``values="log"`` the estimate is the median. Logarithms and angles also have
            the ``lower`` and ``upper`` ends of a 95% interval.

            After ``space=True``, profiles at ``latitude`` and ``longitude`` or at a ``time`` also have ``support``,
            from 0 to 1: the share of the local variance that the data have removed. Near 0, the estimate owes nothing
            to profiles nearby, so blank a map with ``result.where(result.support > 0.2)``. Gradients have none.
            After ``sea_floor=``, a grid has the floor's level as the coordinate ``sea_floor``, which is 0 on land.

            If ``where=`` left profiles out of the fit, the answer for the fitted profiles has their ``n_points``.

        Examples
        --------
        >>> import xfpca
        >>> fit = xfpca.simulate(200).fpca.fit("counts", domain=(0, 35))
        >>> fit.fpca.reconstruct(level=[10, 20]).estimate.shape
        (200, 2)
        >>> fit.fpca.reconstruct(xfpca.simulate(5, seed=1, burst=1), level=[10, 20]).estimate.shape
        (5, 2)
        >>> fit.fpca.reconstruct(time="2020-03-01T12:00").estimate.dims
        ('altitude',)
        >>> highest = fit.fpca.reconstruct().estimate.idxmax("altitude")
        >>> fit.fpca.reconstruct(level=highest).standard_error.dims  # at each profile's own peak
        ('profile',)
        """
        where = Where(ds, time, series, latitude, longitude, data, covariates, over, period)
        stable = wants_stable(self._ds, stable, part, derivative)
        result = reconstruct(self._ds, where, level, part, derivative)
        return stable_estimate(self._ds, result) if stable else result

    def integrate(
        self,
        between: tuple[float, float],
        ds: xr.Dataset | xr.DataArray | None = None,
        *,
        mean: bool = False,
        time: Any = None,
        series: Any = None,
        latitude: Any = None,
        longitude: Any = None,
        covariates: Any = None,
        over: Any = None,
        period: Any = None,
        part: str | None = None,
        stable: bool = False,
        **data: Any,
    ) -> xr.Dataset:
        """Each profile's integral over a layer, with an error that knows how the levels go together.

        Parameters
        ----------
        between : (float, float)
            The ends of the layer, in either order, within the fit's domain. The integral runs from the lower to the
            higher, over the level itself, whatever ``scale`` was.
        mean : bool
            Divide by the layer's thickness.
        ds, time, series, latitude, longitude, covariates, over, period, part, stable
            As in `reconstruct`, whose keywords for reading ``ds`` it takes too.

        Returns
        -------
        Dataset
            ``estimate`` and ``standard_error``. With ``values="log"`` they come from draws, as do ``lower`` and
            ``upper``.

        Examples
        --------
        >>> import xfpca
        >>> fit = xfpca.simulate(200).fpca.fit("counts", domain=(0, 35))
        >>> fit.fpca.integrate((10, 20)).estimate.dims
        ('profile',)
        """
        where = Where(ds, time, series, latitude, longitude, data, covariates, over, period)
        stable = wants_stable(self._ds, stable, part)
        result = integrate(self._ds, between, where, mean, part)
        return stable_integral(self._ds, result, where, mean, part) if stable else result

    def sample(
        self,
        n: int,
        ds: xr.Dataset | xr.DataArray | None = None,
        *,
        seed: int = 0,
        level: ArrayLike | None = None,
        time: Any = None,
        series: Any = None,
        latitude: Any = None,
        longitude: Any = None,
        covariates: Any = None,
        over: Any = None,
        period: Any = None,
        stable: bool = False,
        **data: Any,
    ) -> xr.DataArray:
        """Plausible true profiles, drawn jointly along the level, across profiles and across variables.

        Compute anything from each draw, and its spread over ``draw`` is its error. The draws have no measurement noise.

        Parameters
        ----------
        n : int
            The number of draws.
        seed : int
            The same seed gives the same draws, however the data are chunked.
        ds, level, time, series, latitude, longitude, covariates, over, period, stable
            As in `reconstruct`, whose keywords for reading ``ds`` it takes too. The result is lazy where that one is.

        Examples
        --------
        >>> import xfpca
        >>> draws = xfpca.simulate(200).fpca.fit("counts").fpca.sample(50)
        >>> draws.idxmax("altitude").std("draw").dims  # the error of the height of each profile's peak
        ('profile',)
        """
        where = Where(ds, time, series, latitude, longitude, data, covariates, over, period)
        stable = wants_stable(self._ds, stable)
        draws = sample(self._ds, n, where, level, seed)
        return stable_draws(self._ds, draws, where, level) if stable else draws

    def derive(  # type: ignore[override]
        self,
        quantity: Any,
        ds: Any = None,
        *,
        n: int = 100,
        seed: int = 0,
        level: Any = None,
        time: Any = None,
        series: Any = None,
        latitude: Any = None,
        longitude: Any = None,
        covariates: Any = None,
        over: Any = None,
        period: Any = None,
        stable: bool = False,
        **keywords: Any,
    ) -> xr.Dataset | xr.DataArray:
        """Any function of a column, with its error, from draws that are never all held at once.

        On measured profiles this is `ProfileMethods.derive`, whose second argument names the variables.

        Parameters
        ----------
        quantity : {"mixed_layer_depth", "tropopause"}, `xfpca.level_of` or callable
            As on data, with the same thresholds as keywords. Choose variables with ``fit.sel(variable=...)``.
        n, seed
            As in `sample`.
        level : array_like, optional
            Where the columns are drawn. By default the fit's levels or, for the mixed layer, as many from the reference
            down, evenly in the logarithm of depth.
        ds, time, series, latitude, longitude, covariates, over, period, stable
            As in `reconstruct`, whose keywords for reading ``ds`` it takes too. The result is lazy where that one is.

        Returns
        -------
        Dataset
            ``defined`` is the share of the draws that have the quantity. ``estimate`` and ``standard_error`` are their
            mean and spread, and 95% lie between ``lower`` and ``upper``. These are NaN where ``defined`` is under 0.5.

        Examples
        --------
        >>> import xfpca
        >>> fit = xfpca.simulate(50).fpca.fit("counts")
        >>> list(fit.fpca.derive(xfpca.level_of(300), n=20))
        ['estimate', 'standard_error', 'lower', 'upper', 'defined']
        """
        if is_fit(self._ds):
            where = Where(ds, time, series, latitude, longitude, keywords, covariates, over, period)
            return derive(self._ds, quantity, where, n, level, seed, stable)
        of_fits = any(given is not None for given in (covariates, over, period)) or (n, seed, stable) != (100, 0, False)
        if of_fits or isinstance(ds, xr.Dataset | xr.DataArray):
            raise ArgumentError(
                "Only a fit's derive takes data, n=, seed=, covariates=, over=, period= or stable=. Fit these first."
            )
        names = {"level": level, "time": time, "series": series, "latitude": latitude, "longitude": longitude}
        variable = keywords.pop("variable", ds)
        return super().derive(quantity, variable, **{k: v for k, v in names.items() if v is not None}, **keywords)

    def rotate(self, n_modes: int | None = None) -> xr.Dataset:
        """The first modes turned by varimax, so that each is large on few levels. The result is not a fit.

        Returns
        -------
        Dataset
            ``components``, ``scores``, ``explained_variance`` and ``explained_variance_ratio``. Together the modes hold
            what they held before. Their scores stay uncorrelated, but the modes are no longer orthogonal.

        Examples
        --------
        >>> import xfpca
        >>> xfpca.simulate(200).fpca.fit("counts").fpca.rotate(3).scores.shape
        (200, 3)
        """
        return rotate(self._ds, n_modes)

    def transform(
        self,
        ds: xr.Dataset | xr.DataArray,
        variable: Any = None,
        *,
        covariates: Any = None,
        **data: Unpack[DataKeywords],
    ) -> xr.Dataset:
        """Score new profiles, on any levels. They draw on each other in time, but not on the fitted ones.

        Parameters
        ----------
        ds : Dataset or DataArray
            In any layout. It is read with the names and ``good_flags`` of the fit where they apply. Levels in other
            units of the same kind are converted, as from Pa to hPa. Those of another kind are refused.
        variable : str, list or mapping, optional
            By default, those of the fitted variables that ``ds`` has. A mapping gives the name that each has there.
        covariates, level, time, profile, series, where, good_flags
            As in `fit`. Covariates that ``ds`` holds need not be named.

        Returns
        -------
        Dataset
            ``scores``, ``scores_error`` and ``n_points``, with the new profiles' labels.

        Examples
        --------
        >>> import xfpca
        >>> fit = xfpca.simulate(200).fpca.fit("counts", domain=(0, 35), n_modes=2)
        >>> fit.fpca.transform(xfpca.simulate(5, seed=1)).scores.shape
        (5, 2)
        """
        return transform(self._ds, ds, variable, {**data, "covariates": covariates})

    def check(
        self,
        ds: xr.Dataset | xr.DataArray,
        variable: Any = None,
        *,
        covariates: Any = None,
        **data: Unpack[DataKeywords],
    ) -> xr.Dataset:
        """Which profiles, and which of their points, are odd, given the fitted profiles near in time and place.

        Each is tested as a whole, for a constant bias, for a shifted layer and for spikes. The new profiles do not
        inform each other, and one that the fit already holds is not its own neighbour.

        Parameters
        ----------
        ds : Dataset or DataArray
            In any layout, with the fit's units, vertical and kind of time.
        variable, covariates, level, time, profile, series, latitude, longitude, where, good_flags, error
            As in `transform`.

        Returns
        -------
        Dataset
            It is loaded, even for lazy data. In a joint fit, all but ``outlier_pvalue`` have ``variable``.

            - ``outlier_pvalue``: the probability that a normal profile would look so odd. Below 0.001, look at it.
            - ``anomaly``: each point's departure from ``expected``, in standard errors. A spike, and the points of a
              shifted layer or profile, get the size of that fault if it is larger. Both variables lie on the data's
              own dimensions, and are NaN where a point was not used.
            - ``worst_level`` and ``worst_anomaly``: of each profile's oddest point; and ``n_points``.

        Examples
        --------
        >>> import xfpca
        >>> ds = xfpca.simulate(200)
        >>> fit = ds.fpca.fit("counts", domain=(0, 35))
        >>> ds["counts"][3] += 300
        >>> checked = fit.fpca.check(ds)
        >>> int(abs(checked.anomaly).argmax("obs")), bool(checked.outlier_pvalue[0] < 0.001)
        (3, True)
        >>> clean = ds.counts.where(abs(checked.anomaly) < 4)
        """
        return check(self._ds, ds, variable, {**data, "covariates": covariates})[0]

    def update(
        self,
        ds: xr.Dataset | xr.DataArray,
        variable: Any = None,
        *,
        covariates: Any = None,
        **data: Unpack[DataKeywords],
    ) -> xr.Dataset:
        """A new fit that holds these profiles too, with the same modes and parameters. This one is not changed.

        A profile that the fit already holds is replaced. It is known by its series and its id or, where ids are
        absent or only number the rows of each file, by its series, time and position. A warning says when the new
        profiles call for a new fit.

        Parameters
        ----------
        ds : Dataset or DataArray
            In any layout, with the fit's units, vertical and kind of time.
        variable, covariates, level, time, profile, series, latitude, longitude, where, good_flags
            As in `transform`.

        Returns
        -------
        Dataset
            A fit, which is lazy if this one is. Replaced profiles keep their rows, and the others follow. The
            attributes ``profiles_added`` and ``profiles_replaced`` count them.

        Examples
        --------
        >>> import xfpca
        >>> fit = xfpca.simulate(200).fpca.fit("counts", domain=(0, 35))
        >>> fit = fit.isel(profile=slice(190)).fpca.update(xfpca.simulate(200))
        >>> fit.attrs["profiles_added"], fit.attrs["profiles_replaced"]
        (10, 190)
        """
        return update(self._ds, ds, variable, {**data, "covariates": covariates})

    def correlation_matrix(self) -> xr.DataArray:
        """The paper's rho between every two profiles, under the correlation in use; always lazy.

        Examples
        --------
        >>> import xfpca
        >>> rho = xfpca.simulate(200).fpca.fit("counts").fpca.correlation_matrix()
        >>> float(rho[0, 0])
        1.0
        """
        return correlation_matrix(self._ds)

    def summary(self) -> str:
        """A short table of the modes, with the noise, the correlation in time, and what was dropped and why.

        Examples
        --------
        >>> import xfpca
        >>> print(xfpca.simulate(200).fpca.fit("counts", domain=(0, 35)).fpca.summary().splitlines()[0])
        counts against altitude, 0 to 35 km, on a linear scale
        """
        return summary(self._ds)
