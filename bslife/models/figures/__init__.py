"""Read the arguments of figures, and gather what ``bslife.graphics`` draws."""
