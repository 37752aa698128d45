"""The methods on measured profiles."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any, Unpack

import xarray as xr
from numpy.typing import ArrayLike

from xfpca.layouts import as_dataset, describe
from xfpca.pipeline.arguments import DataKeywords
from xfpca.pipeline.correlation import correlation
from xfpca.pipeline.covariance import covariance
from xfpca.pipeline.cross_validate import cross_validate
from xfpca.pipeline.derive_measured import derive_measured
from xfpca.pipeline.fit import fit
from xfpca.pipeline.options import Options
from xfpca.pipeline.presmooth import presmooth
from xfpca.pipeline.profiles import profiles
from xfpca.pipeline.summary import summary
from xfpca.pipeline.validate import validate
from xfpca.plot import ArrayPlots
from xfpca.results.by_variable import by_variable
from xfpca.results.validation import is_validation


def _take_options(keywords: dict[str, Any]) -> dict[str, Any]:
    """Removes those that say what the model is, and leaves those that say what the data are."""
    return {field.name: keywords.pop(field.name) for field in fields(Options) if field.name in keywords}


class ProfileMethods:
    """The methods on data, of ``Dataset.fpca`` and ``DataArray.fpca``.

    Each takes the variable's name first, which may be left out where only one variable could be meant, and the
    keywords that say what the data are, which `fit` describes.
    """

    def __init__(self, data: xr.Dataset | xr.DataArray) -> None:
        self._data = data

    @property
    def _ds(self) -> xr.Dataset:
        return as_dataset(self._data) if isinstance(self._data, xr.DataArray) else self._data

    def __repr__(self) -> str:
        return summary(self._ds) if is_validation(self._ds) else describe(self._ds)

    def fit(
        self,
        variable: str | Sequence[str] | None = None,
        *,
        method: str = "likelihood",
        n_modes: int | None = None,
        bandwidth: float | None = None,
        band: float | None = None,
        trend: bool = False,
        harmonics: int = 0,
        correlation: str = "auto",
        lags: ArrayLike | None = None,
        noise: str = "auto",
        space: bool = False,
        weights: Mapping[str, float] | None = None,
        values: str | Mapping[str, str] | None = None,
        cycles: Any = None,
        sea_floor: Any = None,
        covariates: Any = None,
        steps: Any = None,
        progress: bool | None = None,
        **data: Unpack[DataKeywords],
    ) -> xr.Dataset:
        """Find the mean, the modes, the noise and the correlation in time, and score every profile.

        Every default is chosen from the data, and recorded in the fit's attributes.

        Parameters
        ----------
        variable : str or list of str, optional
            The measured variable. Those of a list share their modes and scores, and each may have its own levels and
            gaps. ``level``, ``good_flags``, ``domain``, ``where`` and ``error`` may then map each name to its own. A
            variable with one number for each profile is fitted too, and its results have no level.
        method : {"likelihood", "kernel", "merged"}
            The kernel estimate refined by likelihood, the kernel estimate alone, or Paul and Peng's as written.
        n_modes : int, optional
            How many modes to return. Their shares of the variance are of all the modes that the fit finds.
        bandwidth : float, optional
            Of the kernel estimate, in the units of the scaled axis.
        band : float, optional
            For ``"merged"``: the width of the diagonal band, in bandwidths. The paper's is 12.
        trend : bool
            Fit a linear trend in time at each level.
        harmonics : int
            Fit this many harmonics of the year at each level.
        correlation : {"auto", "separable", "per_mode", "none"}
            One time scale for all modes, one for each, or none. ``"auto"`` takes the simplest that the data support.
        lags : int or array_like, optional
            The lags of the model-free correlation, in days or as durations, or how many launch intervals it spans.
        noise : {"auto", "constant", "varying"}
            Whether the variances of noise and fine structure change with the level.
            Under the kernel methods ``"auto"`` is constant.
        space : bool
            Correlate the profiles in latitude, longitude and time, so that ``reconstruct`` can draw maps. ``series``
            then names the platform, and ``correlation="none"`` leaves time out.
        weights : mapping, optional
            With a list: the total variance of each variable's modes. By default, one for each.
        values : {"linear", "log", "circular"} or mapping, optional
            The scale on which the values vary, or each variable's. Estimates are in the variable's own units.
        cycles : list, optional
            Fit a cycle of each of these periods at each level, such as ``["1D", "12h"]``.
        sea_floor : True, DataArray or path, optional
            With ``space``: distances go by water, and answers on land and under the floor are NaN. ``True`` takes the
            packaged relief. One of your own holds elevations or depths, on latitude and longitude.
        covariates : list of str, Dataset, DataArray or path, optional
            What else the profiles may depend on: names of variables with one value for each profile, or data on any of
            time, latitude and longitude, which are interpolated to the profiles. Text and booleans are categories. The
            fit then has ``effect`` and ``effect_error``.
        steps : list or mapping, optional
            Dates at which the record may jump, as when an instrument changed. A mapping gives them by series.
        progress : bool, optional
            Show the stage and a bar. By default they appear once a fit has lasted three seconds, in a terminal or a
            notebook.
        level, time, profile, series : str, optional
            The variables that hold each point's level, and each profile's time, id and station or float. They are
            found from CF metadata when left out. ``profile`` takes a list for a compound key. ``series=False``
            takes all profiles as one series, whatever the data offer.
        latitude, longitude : str, optional
            For ``space``: the variables that hold each profile's position, if CF metadata or their names do not say.
        where : DataArray of bool, optional
            The points or profiles to use.
        good_flags : sequence, optional
            The quality flags to keep, such as ``(1, 2)``.
        error : float, str or mapping, optional
            The known standard error of the measurements, in their units: a number, or the name of a variable on the
            points or the profiles. The fitted noise is then only what remains. A point without an error gets the
            root mean square of the others. The kernel methods refuse it.
        domain : (float, float), optional
            The lowest and highest level. By default, those measured.
        scale : {"linear", "log", "sqrt"}
            The axis along which profiles are smooth. Air pressure usually wants ``"log"``.
        grid : int or array_like, optional
            The output levels, or their number. By default 101, evenly spaced on the scaled axis.

        Returns
        -------
        Dataset
            The fit. From lazy input, its variables on ``profile`` are lazy.

        Examples
        --------
        >>> import xfpca
        >>> fit = xfpca.simulate(200).fpca.fit("counts")
        >>> fit.components.dims
        ('mode', 'altitude')
        """
        model = method, n_modes, bandwidth, band, trend, harmonics, correlation, lags, noise
        more = progress, space, weights, values, cycles, sea_floor, covariates, steps
        return fit(self._ds, variable, Options(*model, *more), data)

    def validate(
        self, variable: str | Sequence[str] | None = None, *, hold_out: str = "points", folds: int = 5, **keywords: Any
    ) -> xr.Dataset:
        """Check a fit on measurements that it has not seen, beside a plain baseline. It warns if the baseline wins.

        Parameters
        ----------
        hold_out : {"points", "profiles", "series"}
            What each fold leaves out. The baseline is linear interpolation within the profile for points, and the mean
            profile otherwise. Profiles of a station's record are also interpolated in time, which gives
            ``rmse_time_interpolation``.
        folds : int
            How many fits to make; fewer if there are fewer series or profiles. Each measurement is held out of one.
        **keywords
            Those of `fit`.

        Returns
        -------
        Dataset
            ``rmse``, ``rmse_baseline``, ``n_points``, and the ``coverage`` of the 95% interval of a new measurement;
            and each of them in 20 bins, as ``rmse_by_level`` and so on. The attribute ``verdict`` says what they mean.
            ``result.fpca.summary()`` and ``result.fpca.plot()`` show it.

        Examples
        --------
        >>> import xfpca
        >>> result = xfpca.simulate(100).fpca.validate("counts", folds=2)
        >>> bool(result.rmse < result.rmse_baseline)
        True
        """
        options = Options(**_take_options(keywords))
        return validate(self._ds, variable, hold_out, folds, options, keywords)

    def profiles(self, variable: str | None = None, **data: Unpack[DataKeywords]) -> xr.Dataset:
        """The usable points, as a CF contiguous ragged Dataset; lazy on lazy input.

        Examples
        --------
        >>> import xfpca
        >>> int(xfpca.simulate(20, points=(5, 5), burst=0).fpca.profiles("counts").row_size.sum())
        100
        """
        return profiles(self._ds, variable, data)

    def presmooth(
        self, variable: str | None = None, *, bandwidth: float | None = None, **data: Unpack[DataKeywords]
    ) -> xr.DataArray:
        """The paper's linearised presmoothed curves; lazy on lazy input.

        Each is the mean, plus the presmoothed departures from it over the density of the levels. That is right on
        average, but a poor guess at one sparse profile: use `fit` and ``reconstruct`` for that.

        Parameters
        ----------
        bandwidth : float, optional
            In the units of the scaled axis. By default, the best for the modes.

        Examples
        --------
        >>> import xfpca
        >>> xfpca.simulate(50).fpca.presmooth("counts", bandwidth=3.0, grid=36).shape
        (50, 36)
        """
        return presmooth(self._ds, variable, bandwidth, data)

    def derive(self, quantity: Any, variable: str | Sequence[str] | None = None, **keywords: Any) -> xr.DataArray:
        """One number for each profile, from its own points. It is NaN where a profile cannot tell.

        Parameters
        ----------
        quantity : {"mixed_layer_depth", "tropopause"}, `xfpca.level_of` or callable
            A function gets one column's Dataset, and returns a number. The others are vectorised, and give a level.
        variable : str or list, optional
            By default, temperature and salinity are found by their standard or usual names, and a function gets all
            the measured variables.
        by, threshold, reference, max_gap
            Of the mixed layer (de Boyer Montegut et al. 2004). It ends where the temperature differs by 0.2 K from that
            at the ``reference`` of 10 m or dbar or, with ``by="density"``, where potential density is 0.03 kg/m3 more.
        lapse_rate, thickness, lowest, max_gap
            Of the tropopause (WMO 1957): the lowest level above 500 hPa or 5,500 m from which the mean lapse rate stays
            at or under 2 K/km for 2,000 m. ``lowest`` is in the level's units.
        units : str, optional
            Of what a function returns.
        level, time, profile, series, where, good_flags, domain
            As in `fit`.

        Returns
        -------
        DataArray
            On the data's own dimensions of profiles, or on ``profile`` for a table. It is lazy if the data are.

        Examples
        --------
        >>> import xarray as xr, xfpca
        >>> ds = xr.Dataset({"temp": (("cast", "depth"), [[20.0, 20.0, 20.0, 19.0]])}, {"depth": [0, 20, 40, 50]})
        >>> ds["mld"] = ds.fpca.derive("mixed_layer_depth")
        >>> ds.mld.values.round(1)
        array([42.])
        """
        return derive_measured(self._ds, quantity, variable, keywords)

    def covariance(
        self,
        variable: str | None = None,
        *,
        estimator: str = "pairs",
        bandwidth: float | None = None,
        band: float | None = None,
        **data: Unpack[DataKeywords],
    ) -> xr.DataArray:
        """A kernel estimate of the covariance between levels. Unlike a fit's, it may have negative eigenvalues.

        Parameters
        ----------
        estimator : {"pairs", "merged", "naive"}
            Products of distinct points, the paper's estimator, or the covariance of the presmoothed curves.
        bandwidth : float, optional
            In the units of the scaled axis. By default, the best for the covariance.
        band : float, optional
            For ``"merged"``: the width of the diagonal band, in bandwidths. The paper's is 12.

        Examples
        --------
        >>> import xfpca
        >>> xfpca.simulate(200).fpca.covariance("counts", bandwidth=4.0).dims
        ('altitude', 'altitude_2')
        """
        return covariance(self._ds, variable, estimator, bandwidth, band, data)

    def cross_validate(
        self,
        variable: str | None = None,
        *,
        bandwidths: ArrayLike | None = None,
        n_modes: int | Sequence[int] | None = None,
        estimator: str = "pairs",
        band: float | None = None,
        loss: str = "kl",
        target: str = "modes",
        exact: bool = False,
        **data: Unpack[DataKeywords],
    ) -> xr.DataArray:
        """The leave-one-curve-out loss of an average profile; the lowest is best.

        Parameters
        ----------
        bandwidths : array_like, optional
            In the units of the scaled axis. By default nine, from 2% to 32% of the domain.
        n_modes : int or sequence of int, optional
            The numbers of modes to try. One number stands for all up to it; the default is 8.
        estimator, band
            As in `covariance`.
        loss : {"kl", "prediction"}
            Kullback-Leibler, or the squared error of prediction, which the paper advises against.
        target : {"modes", "covariance"}
            Score the first modes, or the covariance as a whole. The latter has no ``n_modes`` dimension.
        exact : bool
            Solve each left-out eigenproblem anew, instead of updating the modes to first order.

        Examples
        --------
        >>> import xfpca
        >>> xfpca.simulate(100).fpca.cross_validate("counts", bandwidths=[3, 6], n_modes=3).sizes
        Frozen({'bandwidth': 2, 'n_modes': 3})
        """
        return cross_validate(self._ds, variable, bandwidths, n_modes, estimator, band, loss, target, exact, data)

    def correlation(
        self, variable: str | None = None, *, lags: ArrayLike | None = None, **keywords: Any
    ) -> xr.DataArray:
        """rho against time lag, without a model: the ``correlation`` of `fit`, whose keywords it takes.

        Examples
        --------
        >>> import xfpca
        >>> xfpca.simulate(200).fpca.correlation("counts", lags=[1, 2, 3]).lag.values
        array([0., 1., 2., 3.])
        """
        model = _take_options(keywords)
        return correlation(self._ds, variable, Options(lags=lags, **model), keywords)

    def by_variable(self) -> xr.Dataset:
        """On a result: one variable for each fitted one, with its own units and standard name, ready to be saved.

        ``estimate`` and ``draws`` take the name of the fitted variable, and the others take it as a prefix. The
        result stays lazy if it was.

        Examples
        --------
        >>> import xfpca
        >>> fit = xfpca.simulate(50).fpca.fit(["counts"])
        >>> list(fit.fpca.reconstruct().fpca.by_variable())
        ['counts', 'counts_standard_error', 'counts_noise_variance']
        """
        return by_variable(self._data)


@xr.register_dataarray_accessor("fpca")
class DataArrayAccessor(ProfileMethods):
    """The methods on data, for a padded array that carries its own coordinates."""

    @property
    def plot(self) -> ArrayPlots:
        """On the result of ``cross_validate``: ``scores.fpca.plot()`` draws it."""
        return ArrayPlots(self._data)
