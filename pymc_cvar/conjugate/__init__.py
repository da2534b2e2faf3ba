"""Priors as dummy rows, and the algebra that integrates out B and Sigma."""
