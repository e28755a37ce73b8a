"""The door: turn frames, formulas and arrays into validated arrays."""
