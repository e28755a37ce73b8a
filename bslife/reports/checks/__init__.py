"""The checks behind ``diagnose``: what is wrong with a fit, why, and what to call instead."""
