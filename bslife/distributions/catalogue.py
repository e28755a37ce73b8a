"""One ``scipy.stats`` distribution for each family that scipy lacks, or computes less well."""

from typing import Any

import numpy as np

from bslife.distributions import fitting
from bslife.distributions.base import FamilyDistribution
from bslife.families.base import Family
from bslife.families.birnbaum_saunders import (
    BirnbaumSaunders,
    BirnbaumSaundersMean,
    BirnbaumSaundersStudent,
)
from bslife.families.derivatives import Array, LogShapes, Values
from bslife.families.gamma import Gamma, GeneralizedGamma
from bslife.families.leil2 import LEIL2
from bslife.families.mole import MOLE


class BSDistribution(FamilyDistribution):
    """The Birnbaum-Saunders distribution: ``bs(alpha, scale=median)``.

    ``F(t) = Phi((sqrt(t/scale) - sqrt(scale/t))/alpha)``. It is ``scipy.stats.fatiguelife``,
    with log tails that do not underflow.
    """

    family = BirnbaumSaunders()


class BSMeanDistribution(FamilyDistribution):
    """The Birnbaum-Saunders distribution by its mean: ``bs_mean(delta, scale=mean)``.

    It is ``bs`` with ``alpha = sqrt(2/delta)`` and median ``mean delta/(delta + 1)``.
    """

    family = BirnbaumSaundersMean()


class BSStudentDistribution(FamilyDistribution):
    """Birnbaum-Saunders with Student's t for the normal: ``bs_student(alpha, df, scale=median)``.

    Moments exist below order ``df/2``. Unless ``fdf`` holds it, ``fit`` leaves ``df`` to scipy's
    local optimiser.
    """

    def _law(self, *shapes: Values) -> tuple[Family, LogShapes]:
        alpha, df = shapes
        return BirnbaumSaundersStudent(df), [np.log(alpha)]

    def _is_regression(self, held: dict[str, float]) -> bool:
        return "loc" in held and "df" in held

    def _regress(self, data: Any, held: dict[str, float]) -> fitting.Fitted:
        held = {"df": 4.0} | held
        return fitting.fit_lifetime(BirnbaumSaundersStudent(held["df"]), fitting.bounds(data), held)


class SinhNormalDistribution(FamilyDistribution):
    """Rieck and Nedelman's sinh-normal distribution: ``sinh_normal(alpha, loc=, scale=)``.

    ``F(y) = Phi((2/alpha) sinh((y - loc)/scale))``. With ``scale=2`` it is the distribution of
    the log of ``bs(alpha, scale=exp(loc))``. It has two modes when ``alpha > 2``.
    """

    family = BirnbaumSaunders()

    def _residual(self, x: Array) -> Array:
        return 2 * x

    def _from_residual(self, e: Array) -> Array:
        return e / 2

    def _log_slope(self, e: Array) -> Values:
        return -np.log(2.0)

    def _log_distance(self, e: Array, centre: float) -> tuple[Array, Values]:
        return np.log(np.abs(e / 2 - centre)), np.sign(e / 2 - centre)

    def _moment(self, order: int, centre: float, *shapes: float) -> float:
        return 0.0 if order % 2 and not centre else super()._moment(order, centre, *shapes)

    def _is_regression(self, held: dict[str, float]) -> bool:
        return "scale" in held

    def _regress(self, data: Any, held: dict[str, float]) -> fitting.Fitted:
        unit = held["scale"] / 2
        lower, upper = (end / unit for end in fitting.bounds(data))
        loc = held.get("loc", np.nan) / unit
        location, fitted = fitting.fit_residuals(self.family, lower, upper, loc, held)
        return fitting.Fitted({"loc": location * unit} | fitted.params, fitted.trouble)

    def _fitstart(self, data: Any, args: Any = None) -> tuple[float, ...]:
        values = np.hstack(fitting.bounds(data))
        sd = values[np.isfinite(values)].std() or 1.0
        fits = (self._regress(data, {"scale": factor * sd}) for factor in (0.3, 1.0, 3.0))
        starts = [self._in_order(fitted.params) for fitted in fits]
        return min(starts, key=lambda start: self._penalized_nnlf(start, data))


class GammaDistribution(FamilyDistribution):
    """The gamma distribution by its mean: ``gamma(shape, scale=mean)``.

    It is ``scipy.stats.gamma(shape, scale=mean/shape)``, with log tails that do not underflow.
    Note that ``scale`` differs from scipy's: it is the mean, as in the regression.
    """

    family = Gamma()


class GeneralizedGammaDistribution(FamilyDistribution):
    """Prentice's generalized gamma distribution: ``gengamma(sigma, Q, scale=exp(location))``.

    ``(t/scale)^(Q/sigma)/Q^2`` is a standard gamma variate with shape ``1/Q^2``. ``Q`` may have
    either sign: 0 gives the lognormal distribution, 1 the Weibull and ``sigma`` the gamma. For
    negative ``Q``, moments exist below order ``-1/(sigma Q)``. The parameters are not those of
    ``scipy.stats.gengamma``, which cannot reach ``Q = 0``.
    """

    family = GeneralizedGamma()
    _real_shapes = family.real_shapes


class LEIL2Distribution(FamilyDistribution):
    """The Lehmann type II logistic inverse exponential: ``leil2(alpha, gamma, sigma, scale=)``.

    ``S(t) = (1 + (exp(u) - 1)^-gamma)^-alpha`` with ``u = (scale/t)^(1/sigma)``. Santos Filho's
    distribution has ``sigma = 1`` and ``scale = lambda``. Moments exist below order
    ``alpha gamma/sigma``.
    """

    family = LEIL2()


class MOLEDistribution(FamilyDistribution):
    """The Marshall-Olkin logistic-exponential distribution: ``mole(shape, tilt, scale=)``.

    ``S(t) = tilt/(tilt + (exp(t/scale) - 1)^shape)``.
    """

    family = MOLE()


bs = BSDistribution(a=0.0, name="bs", shapes="alpha")
bs_mean = BSMeanDistribution(a=0.0, name="bs_mean", shapes="delta")
bs_student = BSStudentDistribution(a=0.0, name="bs_student", shapes="alpha, df")
sinh_normal = SinhNormalDistribution(name="sinh_normal", shapes="alpha")
gamma = GammaDistribution(a=0.0, name="gamma", shapes="shape")
gengamma = GeneralizedGammaDistribution(a=0.0, name="gengamma", shapes="sigma, Q")
leil2 = LEIL2Distribution(a=0.0, name="leil2", shapes="alpha, gamma, sigma")
mole = MOLEDistribution(a=0.0, name="mole", shapes="shape, tilt")
