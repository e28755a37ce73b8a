"""Plan life tests: bounds without failures, demonstration tests, and accelerated tests."""

from bslife.planning.demonstration import demonstration_size, zero_failure_bound
from bslife.planning.plans import Plan
from bslife.planning.values import Values

__all__ = ["Plan", "Values", "demonstration_size", "zero_failure_bound"]
