"""Diagnostics, labelled by the user's rows and parameters."""
