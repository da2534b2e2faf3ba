"""No array that a user is handed shares memory with another, with an input, or with our state."""

import inspect
from collections.abc import Mapping
from copy import deepcopy
from itertools import combinations
from operator import attrgetter

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import pymc_cvar as cvar
from pymc_cvar.analysis.presentation import Summary
from pymc_cvar.results.container import get_groups
from tests.oracles import series

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SEED = {"random_seed": 0}
QUIET = SEED | {"progressbar": False}
FEW = {"draws": 20, "chains": 2}
PM_SAMPLE = FEW | QUIET | {"tune": 5, "cores": 1, "compute_convergence_checks": False}


def arrays_in(value, path=""):
    """Each array within reach of public names. Indexes are left out, since they cannot change."""
    if isinstance(value, np.ndarray):
        yield path, value
    elif isinstance(value, pd.Series):
        if isinstance(value.dtype, np.dtype):
            yield path, value.to_numpy()
    elif isinstance(value, xr.DataArray):
        yield from arrays_in(value.to_dataset(name="values"), path)
    elif isinstance(value, xr.Dataset):
        plain = {name: x.values for name, x in value.variables.items() if name not in value.indexes}
        yield from arrays_in(plain | value.attrs, path)
    elif isinstance(value, Summary):
        yield from arrays_in(vars(value), path)
    elif isinstance(value, list | tuple):
        yield from arrays_in(dict(enumerate(value)), path)
    elif groups := get_groups(value):
        yield from arrays_in(groups, path)
    elif isinstance(value, Mapping | pd.DataFrame):
        for name, part in value.items():
            yield from arrays_in(part, f"{path}/{name}")


def comparison(y, x):
    ranks = cvar.compare_ranks(y, 2, **QUIET)
    return lambda: [
        ranks.fit(1, **FEW),
        ranks.forecast(2, **FEW),
        ranks.average(lambda idata: idata.posterior["Pi"]),
    ]


def analysis(y, x):
    found = cvar.analyze(y, 2, errors="gaussian", **QUIET)

    def call():
        fresh = cvar.Analysis(
            found.ranks, found._idata, found._summary, found._contents
        )  # an attribute is the same object each time
        return fresh.idata, fresh.summary, fresh.diagnostics, fresh.ranks.fit(), fresh.forecast(2)

    return call


def of_model(call, **options):
    def prepare(y, x):
        model = cvar.CVAR(y, 1, 2, exog=x, **options)
        return lambda: call(model)

    return prepare


def recovered(model):
    with model:
        raw = pm.sample(step=cvar.SubspaceMetropolisCVAR(), **PM_SAMPLE)
    return raw, cvar.recover(raw, model, **SEED)


def of_data(call):
    return lambda y, x: lambda: call(y, x)


def of_fit(call, rank=1):
    def prepare(y, x):
        idata = cvar.fit(y, rank, 2, **FEW, **QUIET)
        return lambda: call(idata)

    return prepare


READ_OUTS = {
    "add_groups": lambda idata: cvar.add_groups(idata, **SEED),
    "causality": cvar.causality,
    "forecast": lambda idata: cvar.forecast(idata, 1, **SEED),
    "identify": lambda idata: [
        cvar.identify(idata, impact=np.where(np.tri(3), np.nan, 0), **SEED),
        cvar.identify(idata, signs={"up": {"y1": 1}}, **SEED),
    ],
    "log_evidence": lambda idata: np.array(cvar.log_evidence(idata, **SEED)),
    "renormalize": lambda idata: [cvar.renormalize(idata, on) for on in ("y1", "y2")],
    **{name: lambda idata, name=name: getattr(cvar, name)(idata, 2) for name in ("irf", "fevd")},
    **{name: getattr(cvar, name) for name in ("common_trends", "historical_decomposition")},
    **{name: getattr(cvar, name) for name in ("diagnose", "half_life", "long_run_impact")},
    **{
        name: getattr(cvar, name) for name in ("impute", "residuals", "roots", "spreads", "summary")
    },
}
# Each takes the user's arrays, and gives a call that can be repeated on what it has set up.
CASES = {
    **{name: of_fit(call) for name, call in READ_OUTS.items()},
    "information_shares": of_fit(cvar.information_shares, rank=2),
    "compare_ranks": comparison,
    "analyze": analysis,
    "sample": of_model(lambda model: cvar.sample(model=model, **FEW, **QUIET)),
    "pm.sample": of_model(lambda model: pm.sample(model=model, **PM_SAMPLE)),
    "recover": of_model(recovered, collapsed=True),
    "fit": of_data(
        lambda y, x: [
            *(cvar.fit(y, rank, 2, exog=x, **FEW, **QUIET) for rank in (0, 1, 3)),
            cvar.fit(y, 1, 1, exog_coint=x, sampler="subspace", **FEW, **QUIET),
            cvar.fit(y, 1, 1, errors="stochastic_volatility", **FEW, **QUIET),
        ]
    ),
    "backtest": of_data(lambda y, x: cvar.backtest(y, 1, window=77, draws=20, **QUIET)),
    "compare_changes": of_data(
        lambda y, x: attrgetter("table", "ranks", "holds")(cvar.compare_changes(y, 1, **QUIET))
    ),
    "compare_lags": of_data(lambda y, x: cvar.compare_lags(y, 2, **QUIET)),
    "compare_restrictions": of_data(
        lambda y, x: cvar.compare_restrictions(
            y, 1, restrictions={"a": cvar.Restriction(known=[{"y1": 1, "y2": -1}])}, **QUIET
        )
    ),
    "integration_orders": of_data(lambda y, x: cvar.integration_orders(y, **QUIET)),
    "load_data": of_data(lambda y, x: cvar.load_data("treasury")),
    "rolling_ranks": of_data(lambda y, x: cvar.rolling_ranks(y, 77, **QUIET)),
    "screen": of_data(lambda y, x: cvar.screen(y, 2, **QUIET)),
    "simulate": of_data(lambda y, x: cvar.simulate([-0.1, 0, 0], [1, -1, 0], initial=y[0], **SEED)),
    "trace_test": of_data(lambda y, x: cvar.trace_test(y)),
}


def test_every_public_function_is_a_case():
    functions = {name for name in cvar.__all__ if inspect.isfunction(getattr(cvar, name))}
    assert {name for name in functions if not name.startswith("plot_")} <= set(CASES)


@pytest.mark.parametrize("name", CASES)
def test_writing_into_a_result_changes_nothing_else(name):
    inputs = [np.array(series(3, 1, 80), order="C"), np.random.default_rng(0).normal(size=(80, 1))]
    call = CASES[name](*inputs)
    first = dict(arrays_in(call(), "first"))
    assert first
    before = deepcopy(list(first.values()))
    for values in first.values():
        if values.flags.writeable and values.dtype.kind in "fiub":
            values[...] = values == 0
    second = dict(arrays_in(call(), "second"))
    for (path, values), expected in zip(second.items(), before, strict=True):
        if "time" not in path.rpartition("/")[2]:  # PyMC's clocks
            assert pd.Series(values.ravel()).equals(pd.Series(expected.ravel())), path
    arrays = first | second | dict(arrays_in(inputs, "input"))
    if name in ("pm.sample", "recover"):  # PyMC hands out the model's data, so those are locked
        arrays = {path: x for path, x in arrays.items() if x.flags.writeable}
    assert [
        (a, b) for a, b in combinations(arrays, 2) if np.shares_memory(arrays[a], arrays[b])
    ] == []
