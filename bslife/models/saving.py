"""The name by which saved files call :func:`bslife.inputs.saving.restore`."""

from bslife.inputs.saving import restore

__all__ = ["restore"]
