import signal

import pytest
from threadpoolctl import threadpool_limits

import pymc_cvar as cvar


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    """The matrices are tiny, and BLAS threads only fight over a busy machine."""
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def ctrl_c_is_heard():
    """A shell's background job ignores it, and the tests that send one would wait for ever."""
    signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(scope="session")
def yields():
    return cvar.load_data("treasury")[["3M", "1Y", "5Y"]]
