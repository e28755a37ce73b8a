"""Figures. Those of a fit are methods of its results; the two here need only the data."""

from bslife.graphics.exploratory import adjusted_boxplot, ttt_plot

__all__ = ["adjusted_boxplot", "ttt_plot"]
