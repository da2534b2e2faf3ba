import subprocess
import sys

import pytest

import pymc_cvar as cvar
from tests.oracles import QUIET

# This loop spends most of its time unpacking a generator, where an interrupt can crash Numba.
PROGRAM = """
import os, signal, subprocess, sys, numpy as np, pymc_cvar as cvar
from pymc_cvar.conjugate.candidates import Candidate
from pymc_cvar.design.building import read_design
from pymc_cvar.inference.mcmc.metropolis import MetropolisChain
from pymc_cvar.inference.mcmc.settings import make_settings
from pymc_cvar.kernels.runtime.stream import make_stream

target = Candidate.of(read_design(cvar.load_data("treasury"), 2), cvar.ReferencePrior(), 1).target
chain = MetropolisChain(target, make_settings("subspace", target, {}), np.random.default_rng(0))
chain.run(1, False)
signal.signal(signal.SIGINT, signal.default_int_handler)
# Another process sends each signal, so that it can land anywhere.
sender = subprocess.Popen(
    [sys.executable, "-c", "import os, sys, time\\nfor _ in sys.stdin: "
     f"time.sleep(0.002); os.kill({os.getpid()}, 2)"], stdin=subprocess.PIPE,
)

def work_until_interrupted():
    os.write(sender.stdin.fileno(), b"\\n")
    for _ in range(2_000_000):
        chain.run(1, False)
        make_stream(chain.rng)
    sys.exit("An interrupt was lost.")

caught = 0
for _ in range(200):
    try:
        work_until_interrupted()
    except KeyboardInterrupt:
        caught += 1
sender.communicate()
print(caught)
"""


@pytest.mark.slow
def test_every_interrupt_arrives_as_an_exception(yields):
    cvar.fit(yields, 1, draws=1, **QUIET)
    command = [sys.executable, "-c", PROGRAM]
    run = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert (run.returncode, run.stdout.strip()) == (0, "200"), run.stderr
