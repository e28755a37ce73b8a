"""What a model is, apart from any fit: one kind of specification to a module."""
