"""Proportional hazards for times that are grouped into intervals."""
