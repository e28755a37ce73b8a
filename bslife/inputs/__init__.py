"""The door: turn frames, formulas, arrays and keywords into a specification, and save it."""
