"""From a user's table to a checked design; bundled and simulated data."""
