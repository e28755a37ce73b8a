"""The statsmodels face: models and results that validate, label and delegate."""
