"""A normal random intercept on the log life, which the rows of a group share."""
