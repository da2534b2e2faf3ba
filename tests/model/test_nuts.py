"""``fit(sampler="nuts")``, by nutpie and by PyMC."""

import os
import signal
import sys
import threading
import traceback

import pytest

import pymc_cvar as cvar
from tests.model.test_shrinkage import PAIR, PRIOR, assert_posterior
from tests.oracles import QUIET, series

NUTS = {"sampler": "nuts", "prior": PRIOR, "chains": 2, "cores": 1, "random_seed": 0, **QUIET}


@pytest.mark.slow
def test_nuts_agrees_with_quadrature_under_the_shrinkage_prior():
    # β̃ has Cauchy tails, and one visit to them takes most of a short chain's effective draws.
    assert_posterior(cvar.fit(PAIR, 1, tune=300, draws=10_000, **NUTS))


@pytest.mark.slow
@pytest.mark.parametrize("tune", [10, 200_000], ids=["drawing", "tuning"])
@pytest.mark.parametrize("library", ["nutpie", "pymc"])
def test_ctrl_c_stops_the_fit(library, tune, monkeypatch):
    if library == "nutpie":
        pytest.importorskip("nutpie")
    else:
        monkeypatch.setitem(sys.modules, "nutpie", None)
    over, main = threading.Event(), threading.get_ident()

    def is_under_way(frame):
        if library == "nutpie":
            return frame.f_code.co_name == "wait" and "nutpie" in frame.f_code.co_filename
        return frame.f_code.co_name == "_iter_sample" and frame.f_locals.get("i", 0) > 20

    def interrupt():
        while not over.wait(0.02):
            stack = traceback.walk_stack(sys._current_frames()[main])
            if any(is_under_way(frame) for frame, _ in stack):
                return os.kill(os.getpid(), signal.SIGINT)

    threading.Thread(target=interrupt).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            cvar.fit(PAIR, 1, tune=tune, draws=200_000, **NUTS)
    finally:
        over.set()


@pytest.mark.parametrize(
    "restriction",
    [
        {"span": ["y1", "y3"]},
        {"weakly_exogenous": ["y3"]},
        {"each": [["y1", "y3"], ["y2", "y3"]]},
    ],
    ids=lambda restriction: next(iter(restriction)),
)
def test_restrictions_are_refused_by_name(restriction):
    data = series(3, 1).set_axis(["y1", "y2", "y3"], axis=1)
    rank = 2 if "each" in restriction else 1
    with pytest.raises(ValueError, match=r"(?i)sampler=.*restriction|restriction.*sampler="):
        cvar.fit(data, rank, sampler="nuts", restriction=cvar.Restriction(**restriction))
