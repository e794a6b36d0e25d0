"""DALI for any model with Gaussian noise."""

import copy
import inspect
import warnings
from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
from bilby.core.likelihood import Likelihood

from .arrays import Array, Parameters, Samples
from .box import Box, central_interval, fixed_values, free_names, period_of
from .circle import shortest, wrap
from .derivatives import check_size, differentiate
from .digest import digest
from .fake_sampler import withdraw_faked_verdict
from .fit import best_fits
from .noise import Noise
from .options import parse_order
from .series import Series

# In chi-squared: a second fit matters within this of the best, and is missed if the series adds as much.
_SECONDARY_DEPTH = 10.0


class DALILikelihood(Likelihood):
    """A Gaussian likelihood whose model is replaced by its Taylor series. After the build it is not called.

    Parameters
    ----------
    data : array_like
        Real numbers.
    model : callable
        Takes the parameters as keyword arguments, and returns an array of the shape of `data`.
    sigma : float or array_like
        As in `scipy.optimize.curve_fit`: the noise's standard deviations, or its covariance matrix.
    priors : dict of bilby priors
        They say which parameters are free, bound the derivatives' steps, and limit the search.
    fiducial_parameters : dict, optional
        The expansion point. Whatever it leaves out is fitted to the data.
    order : int or {"fisher", "doublet", "triplet"}
    average_noise : bool
        Replace the data by the model at the expansion point, as in a forecast.
    seed : int, optional
        For the fit's starting points. The default is 0.

    Attributes
    ----------
    fiducial_parameters : dict
        The expansion point, complete.
    expansion : Series
        It has the Fisher matrix, its covariance and condition number, and the higher tensors.
    doubts : list of str
        Any secondary peak that the fit met and the series misses. The `dali` sampler reports it.

    References
    ----------
    Sellentin, Quartin and Amendola (2014), arXiv:1401.6892.

    Examples
    --------
    >>> from bilby.core.prior import Uniform
    >>> x = np.array([1.0, 2.0])
    >>> priors, point = dict(slope=Uniform(0, 4)), dict(slope=2.0)
    >>> line = DALILikelihood(2 * x, lambda slope: slope * x, 1.0, priors=priors, fiducial_parameters=point)
    >>> round(float(line.expansion.fisher_matrix.loc["slope", "slope"]), 3)
    5.0
    """

    def __init__(
        self,
        data: Any,
        model: Callable[..., Any],
        sigma: Any,
        priors: Mapping[str, Any],
        fiducial_parameters: Parameters | None = None,
        order: int | str = 3,
        average_noise: bool = False,
        seed: int | None = None,
    ) -> None:
        super().__init__()
        if np.iscomplexobj(data) or np.iscomplexobj(sigma):
            raise ValueError("data and sigma must be real. Put real and imaginary parts side by side.")
        self.data = np.array(data, dtype=float)
        self.model = model
        if not self.data.size or not np.isfinite(self.data).all():
            raise ValueError("data is empty, or holds NaN or infinity. Remove those points.")
        self._noise = Noise(sigma, self.data.shape)
        self._fixed = fixed_values(priors)
        self._priors = {name: priors[name] for name in free_names(priors)}
        self._periods = {name: period_of(prior) for name, prior in self._priors.items()}
        order = parse_order(order)
        check_size(len(self._priors), order)
        self._match_model()
        point, other_fits = self._find_point(fiducial_parameters or {}, np.random.default_rng(seed or 0))
        self._point = point
        self.fiducial_parameters = self._fixed | point
        self._centre = self._predict(point)
        if average_noise:
            self.data = self._centre.reshape(self.data.shape)
        # Expanding the change from the point, against the residual, loses no digits to a large mean.
        residual = self._noise.whiten(self.data.ravel() - self._centre)
        fields = differentiate(self._whitened, self._box(), order, [residual])
        fields["factor"][:, 0] = 0
        self.expansion = Series(names=tuple(point), **fields)
        self._at_point = self._noise.log_normalisation - residual @ residual / 2
        self.expansion.warn_if_singular()
        self.doubts: list[str] = []
        self._warn_of_secondary_peak(other_fits)

    @property
    def order(self) -> int:
        """The order of the series."""
        return self.expansion.order

    @property
    def meta_data(self) -> dict[str, Any]:
        """The order and a digest, by which bilby tells whether a stored result is of this likelihood."""
        arrays = {name: getattr(self.expansion, name) for name in ("factor", "data", "basis")}
        others = dict(point=list(self._point.values()), level=self._at_point, priors=repr(self._priors))
        return {"dali": {"order": self.order, "digest": digest(arrays, others)}}

    def log_likelihood(self, parameters: Parameters | None = None) -> float:
        """The log likelihood at one point, from the series."""
        return float(
            self._from_series(np.array(self._offsets(self.parameters if parameters is None else parameters)))
        )

    def noise_log_likelihood(self) -> float:
        """NaN, as for any bilby likelihood that has no model of noise alone."""
        withdraw_faked_verdict()
        return float(super().noise_log_likelihood())

    def log_likelihood_batch(self, parameters: Any) -> Array:
        """The log likelihood at many points, given as a dict of arrays or a DataFrame. Shape (points,)."""
        offsets = [np.atleast_1d(np.asarray(offset, dtype=float)) for offset in self._offsets(parameters)]
        return self._from_series(np.stack(np.broadcast_arrays(*offsets), axis=-1))

    def exact_log_likelihood(self, parameters: Parameters) -> float:
        """The log likelihood at one point, from the model itself. Minus infinity where that is not finite."""
        residual = self._residual({name: parameters[name] for name in self._priors})
        return float(
            np.nan_to_num(
                self._noise.log_normalisation - residual @ residual / 2, nan=-np.inf, neginf=-np.inf
            )
        )

    def truncated(self, order: int | str) -> Self:
        """The same likelihood at a lower order, with no further calls of the model."""
        lower = copy.copy(self)
        lower.expansion = self.expansion.truncated(order)
        return lower

    def draw_guide(self, count: int, rng: np.random.Generator) -> Samples:
        """Rough draws about the expansion point, from which the `dali` sampler starts."""
        draws = {}
        for (name, prior), offsets in zip(
            self._priors.items(), self.expansion.draw_offsets(count, rng).T, strict=True
        ):
            values = self._point[name] + offsets
            if self._periods[name]:
                values = wrap(values, prior.minimum, self._periods[name])
            values = np.where(values < prior.minimum, 2 * prior.minimum - values, values)
            values = np.where(values > prior.maximum, 2 * prior.maximum - values, values)
            draws[name] = np.clip(values, prior.minimum, prior.maximum)
        return draws

    def _offsets(self, parameters: Any) -> list[Any]:
        try:
            return [shortest(parameters[name] - self._point[name], t) for name, t in self._periods.items()]
        except KeyError as error:
            raise ValueError(f"The parameters lack {error.args[0]}, which the priors leave free.") from None

    def _from_series(self, offsets: Array) -> Array:
        with_data, with_itself = self.expansion.products(offsets)
        return self._at_point + with_data[..., 0] - with_itself / 2

    def _predict(self, free: Parameters) -> Array:
        with np.errstate(all="ignore"):
            values = np.asarray(self.model(**self._fixed, **free))
        if values.shape not in (self.data.shape, ()) or np.iscomplexobj(values):
            raise ValueError(
                f"The model must return real numbers of the data's shape {self.data.shape}, "
                f"not {values.dtype} of shape {values.shape}."
            )
        return np.broadcast_to(values, self.data.shape).astype(float).ravel()

    def _residual(self, free: Parameters) -> Array:
        return self._noise.whiten(self.data.ravel() - self._predict(free))

    def _whitened(self, offsets: Array) -> Array:
        rows = np.array(list(self._point.values())) + offsets
        return self._noise.whiten(
            np.array([self._predict(dict(zip(self._point, row, strict=True))) for row in rows])
        )

    def _match_model(self) -> None:
        try:
            inspect.signature(self.model).bind(**self._fixed, **self._priors)
        except TypeError as error:
            raise ValueError(
                f"The model must take the priors' parameters, and need no others: {error}. "
                "Bind any others, such as x, with functools.partial."
            ) from None

    def _find_point(
        self, given: Parameters, rng: np.random.Generator
    ) -> tuple[dict[str, float], list[Parameters]]:
        """The expansion point, and any other good fits that the search for it met."""
        if unknown := [name for name in given if name not in self._priors and name not in self._fixed]:
            raise ValueError(f"fiducial_parameters has {', '.join(unknown)}, which the priors do not.")
        if moved := [
            name for name in self._fixed if name in given and np.any(given[name] != self._fixed[name])
        ]:
            raise ValueError(
                f"fiducial_parameters and the priors fix {', '.join(moved)} at different values."
            )
        point = {name: float(given.get(name, np.nan)) for name in self._priors}
        missing = [name for name in self._priors if name not in given]
        if not missing:
            return point, []

        def completed(values: Array) -> dict[str, float]:
            return point | dict(zip(missing, values.tolist(), strict=True))

        fits, misfits = best_fits(
            lambda v: self._residual(completed(v)), [self._priors[k] for k in missing], rng
        )
        return completed(fits[0]), [
            completed(fit) for fit in fits[misfits < misfits[0] + _SECONDARY_DEPTH][1:]
        ]

    def _box(self) -> Box:
        rows = [
            (-np.inf, np.inf) if self._periods[name] else (prior.minimum, prior.maximum)
            for name, prior in self._priors.items()
        ]
        lower, upper = np.array(rows, dtype=float).T - list(self._point.values())
        widths = np.array([np.ptp(central_interval(prior)) / 2 for prior in self._priors.values()])
        return Box(np.minimum(lower, 0), np.maximum(upper, 0), widths)

    def _warn_of_secondary_peak(self, other_fits: list[Parameters]) -> None:
        best = self.exact_log_likelihood(self._point)
        for fit in other_fits:
            exact = self.exact_log_likelihood(fit)
            if (
                exact > best - _SECONDARY_DEPTH / 2
                and exact - self.log_likelihood(fit) > _SECONDARY_DEPTH / 2
            ):
                where = ", ".join(f"{name} = {value:.4g}" for name, value in fit.items())
                self.doubts = [f"the model fits about as well at {where}, which the series does not reach"]
                warnings.warn(
                    f"The posterior is incomplete: {self.doubts[0]}. Narrow the priors.", stacklevel=3
                )
                return
