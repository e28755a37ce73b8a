"""Functions that every formula knows."""

from typing import Any, NamedTuple

import numpy as np

from bslife.families.derivatives import Array
from bslife.inputs.columns import as_floats
from bslife.inputs.messages import listed

#: Boltzmann's constant, eV/K.
BOLTZMANN = 8.617333262e-5
ZERO_CELSIUS = 273.15


class CensoredResponse(NamedTuple):
    """The columns named by :func:`Surv`."""

    time: Any
    status: Any
    entry: Any = None


def Surv(time: Any, event: Any, event_after_entry: Any = None, /) -> CensoredResponse:
    """Name a right-censored response on the left of a formula, as in R.

    Parameters
    ----------
    time, event : array_like
        The time, and 1 or True for a failure and 0 or False for right censoring.
    event_after_entry : array_like, optional
        With three arguments they are read as ``Surv(entry, time, event)``.

    Returns
    -------
    CensoredResponse
        What the model reads its response, `status` and `entry` from.
    """
    if event_after_entry is None:
        return CensoredResponse(time, event)
    return CensoredResponse(event, event_after_entry, time)


def _above(values: Any, bound: float, function: str, needs: str) -> Array:
    numbers = as_floats(values, f"The argument of {function}()")
    if (numbers <= bound).any():
        bad = listed(np.unique(numbers[numbers <= bound]))
        raise ValueError(
            f"{function}() needs {needs}, but got {bad}. Check the values and their unit."
        )
    return numbers


def _reciprocal_energy(celsius: Any, function: str) -> Array:
    needs = "degrees Celsius above absolute zero (-273.15)"
    return 1 / (BOLTZMANN * (_above(celsius, -ZERO_CELSIUS, function, needs) + ZERO_CELSIUS))


def arrhenius(celsius: Any) -> Array:
    """Return the Arrhenius covariate, whose coefficient is the activation energy in eV.

    Parameters
    ----------
    celsius : array_like
        Temperature in degrees Celsius.

    Returns
    -------
    ndarray
        ``1/(k K)``, with K in kelvin and k Boltzmann's constant in eV/K.
    """
    return _reciprocal_energy(celsius, "arrhenius")


def eyring(celsius: Any) -> Array:
    """Return the Eyring covariate; in a formula it also adds the offset ``-log K``.

    Parameters
    ----------
    celsius : array_like
        Temperature in degrees Celsius.

    Returns
    -------
    ndarray
        ``1/(k K)``, as :func:`arrhenius`. A model built from arrays needs the offset
        passed to it.
    """
    return _reciprocal_energy(celsius, "eyring")


def inverse_power(stress: Any) -> Array:
    """Return the inverse power covariate: life is proportional to ``stress^-coefficient``.

    Parameters
    ----------
    stress : array_like
        A positive stress, such as voltage or pressure.

    Returns
    -------
    ndarray
        ``-log(stress)``.
    """
    return -np.log(_above(stress, 0.0, "inverse_power", "a positive stress"))


def eyring_offset(covariate: Array) -> Array:
    """Return ``-log K`` from the values of :func:`eyring`."""
    return np.log(BOLTZMANN * covariate)


#: The life-stress laws, by their names in formulas.
LAWS = {"arrhenius": arrhenius, "eyring": eyring, "inverse_power": inverse_power}
