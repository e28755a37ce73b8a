"""The results classes, which check a method's arguments and delegate."""
