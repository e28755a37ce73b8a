"""Functions that every formula knows."""

from __future__ import annotations

import re
from contextvars import ContextVar
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bslife.families.derivatives import Array
from bslife.inputs.alerts import warn
from bslife.inputs.columns import as_floats
from bslife.inputs.messages import listed

#: Boltzmann's constant, eV/K.
BOLTZMANN = 8.617333262e-5
ZERO_CELSIUS = 273.15
#: Set while a formula runs: its temperatures are questioned once, when its data are read.
IN_FORMULA = ContextVar("in_formula", default=False)
# Each unit's absolute zero, and its degrees per kelvin.
_SCALES = {"celsius": (-ZERO_CELSIUS, 1.0), "kelvin": (0.0, 1.0), "fahrenheit": (-459.67, 1.8)}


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


def temperature_unit(unit: Any) -> str:
    """Return "celsius", "kelvin" or "fahrenheit" for a unit's name or letter."""
    spelt = "celsius" if unit is None else str(unit).lower().removeprefix("°")
    for name in _SCALES:
        if spelt in (name, name[0]):
            return name
    raise ValueError(f"unit={unit!r} is not a unit of temperature. Choose from: 'C', 'K', 'F'.")


def unit_named(name: Any) -> str | None:
    """Return the unit of temperature that a column's name states, as ``temp_K`` does."""
    words = re.sub(r"([a-z])([A-Z])", r"\1 \2", str(name)).lower()
    for unit in _SCALES:
        if unit in words or re.search(rf"(^|[\W_]|deg|temp){unit[0]}\W*$", words):
            return unit
    return None


def question_unit(function: str, argument: str, degrees: Array, named: str | None) -> None:
    """Warn of temperatures without a unit, if their name or size says they are not Celsius."""
    known = degrees[~np.isnan(degrees)]
    if named == "celsius" or not known.size or not (named or known.min() >= 273):
        return
    unit = named or "kelvin"
    warn(
        f"{function}() takes degrees Celsius, but {argument} (from {known.min():g} to "
        f"{known.max():g}) looks like {unit}. If so, write {function}({argument}, "
        f"unit={unit[0].upper()!r}); if it is in Celsius, say so with unit='C'.",
        UserWarning,
    )


def _reciprocal_energy(temperature: Any, unit: str | None, function: str) -> Array:
    name = temperature_unit(unit)
    zero, per_kelvin = _SCALES[name]
    needs = "kelvin" if name == "kelvin" else f"degrees {name.title()}"
    degrees = _above(temperature, zero, function, f"{needs} above absolute zero ({zero:g})")
    # A Series keeps its name through a conversion, so the name "kelvin" proves nothing here.
    is_settled = unit is not None or IN_FORMULA.get()
    if not is_settled and unit_named(getattr(temperature, "name", "")) != "celsius":
        question_unit(function, "temperature", np.atleast_1d(degrees), None)
    return per_kelvin / (BOLTZMANN * (degrees - zero))


def arrhenius(celsius: ArrayLike, unit: str | None = None) -> Array:
    """Return the Arrhenius covariate, whose coefficient is the activation energy in eV.

    Parameters
    ----------
    celsius : array_like
        The temperature, in degrees Celsius unless `unit` says otherwise.
    unit : {"C", "K", "F"}, optional
        Celsius, kelvin or Fahrenheit. Without it, values that look like kelvin give a warning.

    Returns
    -------
    ndarray
        ``1/(k K)``, with K in kelvin and k Boltzmann's constant in eV/K.
    """
    return _reciprocal_energy(celsius, unit, "arrhenius")


def eyring(celsius: ArrayLike, unit: str | None = None) -> Array:
    """Return the Eyring covariate; in a formula it also adds the offset ``-log K``.

    Parameters
    ----------
    celsius : array_like
        The temperature, in degrees Celsius unless `unit` says otherwise.
    unit : {"C", "K", "F"}, optional
        Celsius, kelvin or Fahrenheit. Without it, values that look like kelvin give a warning.

    Returns
    -------
    ndarray
        ``1/(k K)``, as :func:`arrhenius`. A model built from arrays needs the offset
        passed to it.
    """
    return _reciprocal_energy(celsius, unit, "eyring")


def inverse_power(stress: ArrayLike) -> Array:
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
