import numpy as np
import pytest

from pymc_cvar.design.building import read_design
from pymc_cvar.inference.mcmc.metropolis import MetropolisChain
from pymc_cvar.inference.mcmc.settings import make_settings
from tests.cases import make_target
from tests.oracles import PRIORS, series


@pytest.mark.parametrize("prior", ["reference", "paper"])
@pytest.mark.parametrize("sampler", ["subspace", "adaptive", "mixture"])
def test_a_chain_goes_on_exactly_from_the_memory_of_another(sampler, prior):
    space = make_target(read_design(series(4, 2), 2), PRIORS[prior], 2)
    settings = make_settings(sampler, space, {})
    first, second = (
        MetropolisChain(space, settings, np.random.default_rng(seed)) for seed in (0, 1)
    )
    first.run(31, True)
    memory, second.rng.bit_generator.state = first.memory(), first.rng.bit_generator.state
    frames, rates = first.run(20, True)
    second.recall(memory)
    np.testing.assert_equal(second.run(20, True), (frames, rates))
