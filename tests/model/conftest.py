import pytensor
import pytest


@pytest.fixture(autouse=True)
def interpreted_graphs():
    """Compiling each small model would take far longer than interpreting it.

    The quickstart, the notebooks and the NUTS fits cover the compiled backends.
    """
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield
