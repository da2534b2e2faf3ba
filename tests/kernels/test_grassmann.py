"""The error that the integral over frames states, where its exact value is known."""

import numpy as np
import pytest
from scipy.special import eval_legendre

from pymc_cvar.kernels.integrals.grassmann import integrate


@pytest.mark.parametrize("power", [8, 150, 5000])
@pytest.mark.parametrize("signal", [0, 0.01, 0.05, 1, 30])
def test_the_error_covers_laplaces_integral_for_legendre_polynomials(power, signal):
    d = np.exp([-signal / power, 0])
    logs, errors = integrate(d[None], np.array([2 * power + 2]), 1)
    mean = np.sqrt(d.prod())
    exact = np.log(eval_legendre(power, d.mean() / mean)) - (power + 1) * np.log(mean)
    assert abs(logs[0, 1] - exact) < errors[0, 1] < (2e-4 if signal < 0.04 else 2e-7)


@pytest.mark.parametrize("q", [3, 5])
def test_the_error_covers_ties(q):
    logs, errors = integrate(np.ones((1, q)), np.array([500]), q - 1)
    assert (abs(logs) <= errors).all() and errors.max() < 0.003
