import numpy as np

from pymc_cvar.design.building import read_design
from pymc_cvar.results.layout import parameter_dataset
from tests.oracles import series


def test_a_large_posterior_is_copied_in_threads_as_a_small_one_is_without():
    design, rng = read_design(series(3, 1), 3), np.random.default_rng(0)
    beta, B, Sigma = (rng.normal(size=(3, 10_000, *s)) for s in [(3, 1), (design.m + 1, 3), (3, 3)])
    large = parameter_dataset(design, (0,), beta, B, Sigma, workers=2)
    small = parameter_dataset(design, (0,), beta[:, -5:], B[:, -5:], Sigma[:, -5:])
    for name, values in small.items():
        np.testing.assert_array_equal(large[name][:, -5:], values)
    assert not any(np.shares_memory(large[name].data, B) for name in ("alpha", "Psi", "mu"))
    assert not np.shares_memory(large["beta_free"].data, beta)
