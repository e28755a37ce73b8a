"""What a family with several shapes tells the solver about its likelihood's ridges."""

from abc import abstractmethod
from collections.abc import Collection, Sequence

from bslife.families.base import Family
from bslife.families.derivatives import LogShapes

#: A log shape beyond this has a variance that overflows or underflows.
LARGEST_LOG_SHAPE = 300.0


class FlexibleFamily(Family):
    """A family whose likelihood often has several maxima, or its highest at infinity.

    Its special cases are the models with some shapes held at 1. It is fitted by
    :mod:`bslife.estimation.ridges`.
    """

    #: The shape, if there is one, that only multiplies the residual.
    scale_name: str | None = None

    @abstractmethod
    def trial_shapes(self, sd: float) -> Sequence[LogShapes]:
        """Return log shapes in each region where residuals with this `sd` may have a maximum."""

    @abstractmethod
    def log_shape_limits(self, free: Collection[str]) -> Sequence[tuple[float, float]]:
        """Return how far down and up each log shape is followed, given which are estimated."""
