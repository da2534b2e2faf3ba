"""Bayesian cointegrated VAR models (VECMs) for PyMC."""
