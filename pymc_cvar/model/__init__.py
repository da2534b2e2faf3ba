"""The PyMC model, its distributions and its step methods."""
