"""Groups of rows that share one gamma-distributed rate."""
