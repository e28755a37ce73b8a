"""A ``scipy.stats`` distribution whose formulas are those of a family."""

from functools import wraps
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from bslife.distributions import fitting
from bslife.distributions.integration import TAILS, Integrand, over_line, shape_statistics
from bslife.families.base import Family
from bslife.families.derivatives import Array, LogShapes, Values
from bslife.families.kernels import log1mexp

_REACH = 2.0 ** np.arange(-4, 40, 0.5)
_HOOKS = (
    *("_logpdf", "_pdf", "_logcdf", "_cdf", "_logsf", "_sf", "_ppf", "_isf"),
    *("_munp", "_stats", "_entropy"),
)


class IntegratedDistribution(stats.rv_continuous):
    """A distribution whose moments come from one integral, :meth:`_moment`."""

    def _moment(self, order: int, centre: float, *shapes: float) -> float:
        """Return ``E[(X - centre)^order]`` for one value of each shape."""
        raise NotImplementedError

    def _munp(self, n: Any, *shapes: Array) -> Array:
        return np.vectorize(self._moment, [float])(n, 0.0, *shapes)

    def _stats(self, *shapes: Array, moments: str = "mv") -> tuple[Array | None, ...]:
        count = max("mvsk".find(letter) for letter in f"m{moments}") + 1

        def of_one(*values: float) -> tuple[float, ...]:
            return shape_statistics(lambda order, at: self._moment(order, at, *values), count)

        with np.errstate(all="ignore"):
            found = np.vectorize(of_one, [float] * 4)(*shapes)
        return (*found[:count], *[None] * (4 - count))


def _taking_named_shapes(method: Any) -> Any:
    @wraps(method)
    def call(self: Any, *arguments: Any, **keywords: Any) -> Any:
        named = [keywords.pop(name) for name in self.shapes.split(", ") if name in keywords]
        return method(self, *arguments, *named, **keywords)

    return call


def _with_named_shapes(cls: Any) -> Any:
    """Let scipy's hooks take shapes by name, as ``scipy.stats.make_distribution`` passes them."""
    for hook in _HOOKS:
        setattr(cls, hook, _taking_named_shapes(getattr(cls, hook)))
    return cls


@_with_named_shapes
class FamilyDistribution(IntegratedDistribution):
    """The lifetime ``exp(e)``, where ``e`` is a family's residual."""

    family: Family
    #: The shapes that may have either sign.
    _real_shapes: tuple[str, ...] = ()

    def _law(self, *shapes: Values) -> tuple[Family, LogShapes]:
        """Return the family and its log shapes."""
        named = zip(self.shapes.split(", "), shapes, strict=True)
        return self.family, [s if name in self._real_shapes else np.log(s) for name, s in named]

    def _floors(self) -> dict[str, float]:
        """Return the number that each shape must exceed."""
        return {
            name: -np.inf if name in self._real_shapes else 0 for name in self.shapes.split(", ")
        }

    def _residual(self, x: Array) -> Array:
        return np.log(x)

    def _from_residual(self, e: Array) -> Array:
        return np.exp(e)

    def _log_slope(self, e: Array) -> Values:
        """Return the log of the variable's slope in the residual."""
        return e

    def _log_distance(self, e: Array, centre: float) -> tuple[Array, Values]:
        """Return the log of the variable's distance from `centre`, and on which side it is."""
        gap = e - np.log(centre)
        return np.maximum(e, np.log(centre)) + log1mexp(-np.abs(gap)), np.sign(gap)

    def _argcheck(self, *shapes: Array) -> Array:
        limits = zip(shapes, self._floors().values(), strict=True)
        return np.all(np.broadcast_arrays(*((s > low) & (s < np.inf) for s, low in limits)), axis=0)

    def _shape_info(self) -> list[Any]:
        # scipy.stats.fit reads this, and scipy has no public class for it.
        from scipy.stats._distn_infrastructure import _ShapeInfo

        floors = self._floors().items()
        return [_ShapeInfo(name, False, (low, np.inf), (False, False)) for name, low in floors]

    @np.errstate(all="ignore")
    def _logpdf(self, x: Array, *shapes: Array) -> Array:
        family, log_shapes = self._law(*shapes)

        def at(e: Values) -> Array:
            value = family.log_density(e, log_shapes).value - self._log_slope(e)
            return np.where(np.isnan(value), -np.inf, value)  # the density has underflowed

        value = at(self._residual(x))
        if self.a == 0 and np.any(x == 0):  # the limit of a power of x: 0, a constant or inf
            near, nearer = at(np.float64(-600)), at(np.float64(-1200))
            limit = np.select([nearer > near + 1e-9, nearer > near - 1e-9], [np.inf, near], -np.inf)
            value = np.where(x == 0, limit, value)
        return value

    @np.errstate(all="ignore")
    def _logsf(self, x: Array, *shapes: Array) -> Array:
        family, log_shapes = self._law(*shapes)
        return family.log_survival(self._residual(x), log_shapes).value

    @np.errstate(all="ignore")
    def _logcdf(self, x: Array, *shapes: Array) -> Array:
        family, log_shapes = self._law(*shapes)
        return family.log_cdf(self._residual(x), log_shapes).value

    @np.errstate(all="ignore")
    def loghazard(self, x: ArrayLike, *args: ArrayLike, **kwds: ArrayLike) -> Array:
        """Return the log of the hazard, which keeps its digits however few survive.

        Parameters
        ----------
        x : array_like
            Times.
        *args, **kwds
            The shapes, ``loc`` and ``scale``, as in ``logpdf``.

        Returns
        -------
        float or ndarray
            One value for each time.
        """
        shapes, loc, scale = self._parse_args(*args, **kwds)
        family, log_shapes = self._law(*map(np.asarray, shapes))
        e = self._residual((np.asarray(x, float) - loc) / scale)
        direct = family.log_hazard(e, log_shapes) - self._log_slope(e) - np.log(scale)
        log_survival = self.logsf(x, *args, **kwds)
        return np.where(log_survival < -1, direct, self.logpdf(x, *args, **kwds) - log_survival)[()]

    @np.errstate(over="ignore")
    def _pdf(self, x: Array, *shapes: Array) -> Array:
        return np.exp(self._logpdf(x, *shapes))

    def _sf(self, x: Array, *shapes: Array) -> Array:
        return np.exp(self._logsf(x, *shapes))

    def _cdf(self, x: Array, *shapes: Array) -> Array:
        return np.exp(self._logcdf(x, *shapes))

    @np.errstate(all="ignore")
    def _ppf(self, q: Array, *shapes: Array) -> Array:
        family, log_shapes = self._law(*shapes)
        return self._from_residual(family.from_log_cdf(np.log(q), log_shapes))

    @np.errstate(all="ignore")
    def _isf(self, q: Array, *shapes: Array) -> Array:
        family, log_shapes = self._law(*shapes)
        return self._from_residual(family.from_log_survival(np.log(q), log_shapes))

    @np.errstate(all="ignore")
    def _expect(self, function: Integrand, *shapes: float) -> float:
        """Return the mean of a function of the residual."""
        family, log_shapes = self._law(*shapes)

        def integrand(e: Array) -> tuple[Array, Values]:
            log_size, sign = function(e)
            return log_size + family.log_density(e, log_shapes).value, sign

        median, reach = family.median(log_shapes), family.spread(log_shapes) * _REACH
        inverses = family.from_log_cdf, family.from_log_survival
        quantiles = [inverse(np.log(TAILS), log_shapes) for inverse in inverses]
        return over_line(integrand, np.hstack([*quantiles, median - reach, median + reach])).value()

    @np.errstate(all="ignore")
    def _moment(self, order: int, centre: float, *shapes: float) -> float:
        family, log_shapes = self._law(*shapes)
        # A product of shapes that equals the order may round to just above it.
        if order >= family.tail_index(log_shapes) * (1 - 1e-14):
            return np.inf

        def power(e: Array) -> tuple[Array, Values]:
            log_distance, side = self._log_distance(e, centre)
            return order * log_distance, side**order

        return self._expect(power, *shapes) if order else 1.0

    def _entropy(self, *shapes: float) -> float:
        family, log_shapes = self._law(*shapes)

        def surprise(e: Array) -> tuple[Array, Values]:
            value = self._log_slope(e) - family.log_density(e, log_shapes).value
            return np.log(np.abs(value)), np.sign(value)

        return self._expect(surprise, *shapes)

    def _regress(self, data: Any, held: dict[str, float]) -> fitting.Fitted:
        """Fit with `held` parameters, ``loc`` among them."""
        return fitting.fit_lifetime(self.family, fitting.bounds(data), held)

    def _fitstart(self, data: Any, args: Any = None) -> tuple[float, ...]:
        times = np.hstack(fitting.bounds(data))
        times = times[np.isfinite(times)]
        loc = 0.0 if times.min() > 0 else times.min() - 0.1 * (np.ptp(times) or 1.0)
        return self._in_order(self._regress(data, {"loc": loc}).params)

    def _in_order(self, params: dict[str, float]) -> tuple[float, ...]:
        return tuple(float(params[name]) for name in [*self.shapes.split(", "), "loc", "scale"])

    def fit(self, data: Any, *guesses: float, **keywords: Any) -> tuple[float, ...]:
        """Return the maximum likelihood estimates of the shapes, ``loc`` and ``scale``.

        As everywhere in scipy, ``loc`` is estimated too unless it is held. **For lifetimes pass**
        ``floc=0``, and for ``sinh_normal`` pass ``fscale=2``. The fit then uses the solver of the
        regression models, which needs no guesses, looks for the highest maximum, and warns if
        there is none. Otherwise scipy's local optimiser goes on from such a fit.

        Parameters
        ----------
        data : array_like or scipy.stats.CensoredData
            The sample.
        *guesses, **keywords
            As in ``scipy.stats.rv_continuous.fit``: ``falpha=1`` holds ``alpha``, and so on.

        Returns
        -------
        tuple of float
            The shapes, then ``loc`` and ``scale``.
        """
        held = fitting.read_held(self.shapes.split(", "), guesses, keywords, self._real_shapes)
        if held is None or not self._is_regression(held):
            return super().fit(data, *guesses, **keywords)
        fitted = self._regress(data, held)
        fitted.warn_of_trouble()
        return self._in_order(fitted.params)

    def _is_regression(self, held: dict[str, float]) -> bool:
        """Tell whether what is left to estimate is a family's location and shapes."""
        return "loc" in held
