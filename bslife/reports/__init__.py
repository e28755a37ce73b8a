"""What a user reads: summaries, labelled diagnostics, and the contents of figures."""
