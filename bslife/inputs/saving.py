"""Save models and results as plain data with a format version.

A saved file is a pickle of one call, ``restore(record)``, whose argument holds only dicts,
lists, text, numbers and bytes. The name ``bslife.models.saving.restore`` is part of the
format. To change a state's meaning, raise `FORMAT_VERSION`, and keep reading the old states.
"""

from __future__ import annotations

from typing import Any, Self

from statsmodels.iolib.smpickle import load_pickle, save_pickle

from bslife.hints import File
from bslife.inputs.decoding import decode
from bslife.inputs.encoding import Encoder, register

FORMAT_VERSION = 2


class Savable:
    """An object that is saved, pickled and copied through a plain state."""

    def __init_subclass__(cls, **kwargs: Any) -> None:
        super().__init_subclass__(**kwargs)
        register(cls)

    def __getstate__(self) -> dict[str, Any]:
        """Return what an ``Encoder`` can store and ``__setstate__`` can rebuild from."""
        raise NotImplementedError

    def __setstate__(self, state: dict[str, Any]) -> None:
        raise NotImplementedError

    def __reduce__(self) -> tuple[Any, ...]:
        return restore, ({"format_version": FORMAT_VERSION, "object": Encoder().encode(self)},)

    def __copy__(self) -> Self:
        return decode(Encoder(in_memory=True).encode(self))

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self.__copy__()


class SavableResults(Savable):
    """Results with statsmodels' ``save`` and ``load``."""

    def remove_data(self) -> None:
        """Forget the fitted rows."""
        raise NotImplementedError

    def save(self, fname: File, remove_data: bool = False) -> None:
        """Save to a file that this and every later release can open.

        Parameters
        ----------
        fname : str, path or file
            Where to write.
        remove_data : bool
            Whether to call :meth:`remove_data` first.
        """
        if remove_data:
            self.remove_data()
        # Fail before the file is opened and emptied, and now rather than when it is needed.
        function, arguments = self.__reduce__()
        try:
            function(*arguments)
        except ValueError as error:
            raise ValueError(
                "The fit is not saved, because it could not be opened again. Compute the "
                f"formula's terms as columns before fitting. The cause: {error}"
            ) from error
        save_pickle(_Call(function, arguments), fname)

    @classmethod
    def load(cls, fname: File) -> Any:
        """Open saved results; see :func:`bslife.load`."""
        return load(fname)


class _Call:
    def __init__(self, *call: Any) -> None:
        self.call = call

    def __reduce__(self) -> tuple[Any, ...]:
        return self.call


def load(fname: File) -> Any:
    """Open saved results.

    Loading runs code, as any pickle and any formula does: open only files that you trust.

    Parameters
    ----------
    fname : str, path or file
        A file written by ``results.save``.

    Returns
    -------
    results
        Of the class that was saved.
    """
    return load_pickle(fname)


def restore(record: dict[str, Any]) -> Any:
    """Rebuild a saved object."""
    if record["format_version"] > FORMAT_VERSION:
        raise ValueError(
            f"This file has format version {record['format_version']}, and this bslife reads up "
            f"to {FORMAT_VERSION}. Upgrade bslife."
        )
    return decode(record["object"])


restore.__module__ = "bslife.models.saving"  # the name that every file holds
