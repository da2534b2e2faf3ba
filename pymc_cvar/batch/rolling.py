"""`rolling_ranks`: the posterior of the rank through time."""

from typing import Any, Unpack

import numpy as np
import pandas as pd

from pymc_cvar.batch.columns import note_columns, posterior_of, rank_columns
from pymc_cvar.batch.engine.dispatch import fit_all
from pymc_cvar.batch.engine.model import read_model
from pymc_cvar.batch.engine.outcomes import report
from pymc_cvar.batch.engine.runner import Runner
from pymc_cvar.batch.vectorized.fast_path import batch_size
from pymc_cvar.batch.windows import read_windows
from pymc_cvar.design.building import read_plan
from pymc_cvar.design.specification import Specification, takes_specification
from pymc_cvar.inference.seeds import RandomSeed
from pymc_cvar.priors import Prior


@takes_specification
def rolling_ranks(
    data: Any,
    window: int,
    lags: int = 2,
    *,
    step: int = 1,
    expanding: bool = False,
    rank_prior: Any = None,
    prior: Prior | None = None,
    executor: Any = None,
    random_seed: RandomSeed = None,
    progressbar: bool = True,
    **spec: Unpack[Specification],
) -> pd.DataFrame:
    """The probability of each rank, as `compare_ranks` gives it, in a window that moves.

    Parameters
    ----------
    data : table
        The series in levels, one to a column.
    window : int
        Rows in a window, including the ``lags`` that start it. The first begins at the first row.
    lags : int
        The VAR order in levels.
    step : int
        Rows from the end of one window to the end of the next.
    expanding : bool
        Begin every window at the first row, so that ``window`` is the length of the first.
    rank_prior, prior
        As for `compare_ranks`.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Where to run the fits; by default in this process. The result does not depend on it.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool
    **spec
        The specification, which every function that takes data shares.

    Returns
    -------
    pandas.DataFrame
        One row a window, indexed by its last date, ``end``. The columns are ``start``,
        ``p_rank_0`` to ``p_rank_n``, ``best_rank``, and the window's ``error`` and ``warning``,
        which are missing where it had none.

    References
    ----------
    Kass and Raftery (1995).

    Examples
    --------
    >>> plot_rolling_ranks(rolling_ranks(yields, window=120, step=6))
    """
    wide, plan = read_plan(data, lags, spec)
    n = len(wide.names)
    model = read_model(plan, [n], rank_prior, prior, random_seed)
    windows = read_windows(wide, model, window, step, expanding)
    runner, order = Runner("Windows", executor, progressbar), np.arange(len(windows.stops))
    size = batch_size(model, n, int((windows.stops - windows.starts).max()))
    found = fit_all(windows, n, runner, order, size)
    report(found.error, found.warning, "window")
    index, ranks = windows.table.index, posterior_of(found.log_factors, model.rank_priors[n])
    columns = {"start": index[windows.starts]} | rank_columns(ranks)
    columns |= note_columns(found.error, found.warning)
    return pd.DataFrame(columns, index[windows.stops - 1].rename("end"))
