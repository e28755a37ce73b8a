"""Maximum likelihood for families whose best fit may lie at infinity."""
