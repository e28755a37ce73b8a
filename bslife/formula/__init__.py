"""The formula interface; import it as ``import bslife.formula.api as bsf``."""
