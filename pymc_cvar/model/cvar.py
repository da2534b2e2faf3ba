"""`CVAR`: the cointegrated VAR as a PyMC model."""

from typing import Any, Unpack

import pymc as pm
from pytensor.graph.basic import Variable

from pymc_cvar.conjugate.restrictions.hypothesis import warn_of_omitted_terms
from pymc_cvar.conjugate.restrictions.restriction import Restriction, restriction_to_json
from pymc_cvar.design.specification import Specification, takes_specification, with_defaults
from pymc_cvar.guards.checks import check_rank
from pymc_cvar.inference.evidence.empirical_bayes import choose_candidate
from pymc_cvar.model.graph.assembly import add_cvar
from pymc_cvar.model.graph.calls import arguments_of, refuse_other_normalization
from pymc_cvar.model.graph.component import FIXED_DATA
from pymc_cvar.model.graph.tracing import PointReader, mode_without_compiling
from pymc_cvar.model.user_terms import check_self_contained, find_components
from pymc_cvar.priors import Prior
from pymc_cvar.priors.problem import read_problem
from pymc_cvar.results.record import Record


@takes_specification
class CVAR(pm.Model):
    """A cointegrated VAR, as a PyMC model that a bare ``pm.sample()`` can fit.

    ``Δx[t] = mu + alpha beta' x[t-1] + Psi[1] Δx[t-1] + ... + e[t]`` with ``e[t] ~ N(0, Sigma)``
    and ``beta = [I; beta_free]``. The free variables are ``beta_free``, ``Sigma`` and ``B``, which
    stacks all the regression coefficients. With ``errors=`` other than
    ``"gaussian"`` the variables of that law are free too, and under `HierarchicalPrior` so are
    ``prior_setting`` and ``initial_gap``. The gaps of a table are the variable ``imputed``. It can
    be nested in another model.

    Parameters
    ----------
    data : table
        The series in levels, one to a column: pandas, Polars, xarray or NumPy.
    rank : int
        The number of long-run relations, from 0 to the number of series.
    lags : int
        The VAR order in levels: one more than the number of lagged differences.
    collapsed : bool
        Integrate out ``Sigma`` and ``B``, leaving only ``beta_free`` for NUTS or
        ``pm.sample_smc``. `recover` adds the rest afterwards. It needs Gaussian errors and no
        gaps, and holds the settings of `HierarchicalPrior` at their most probable values.
    beta_free : tensor or array, optional
        Your own ``beta_free``, of shape ``(q - rank, rank)``, in place of the prior's.
    restriction : Restriction, optional
        A hypothesis on the relations or on the adjustment to impose, as in `fit`. ``beta``, in the
        form that it was written, is then the free variable in place of ``beta_free``.
    name : str
        A prefix for the variables and dimensions; needed for two CVARs in one model.
    prior : optional
        Part of the specification below.
    **spec
        The specification, which every function that takes data shares.

    References
    ----------
    Johansen (1995); Peters, Kannan, Lasscock and Mellen (2010).
    """

    def __init__(
        self,
        data: Any,
        rank: int,
        lags: int = 2,
        *,
        collapsed: bool = False,
        beta_free: Any = None,
        restriction: Restriction | None = None,
        name: str = "",
        prior: Prior | None = None,
        **spec: Unpack[Specification],
    ) -> None:
        if any(isinstance(value, Variable) for value in (data, *with_defaults(spec).values())):
            raise ValueError(f"Pass tables, not pm.Data or other tensors. {FIXED_DATA}")
        problem = read_problem(data, lags, prior, spec)
        design = problem.design
        design.require("pymc_model")
        if collapsed:
            design.require("collapsed")
        rank = check_rank(rank, design.n)
        if restriction is not None:
            if collapsed or beta_free is not None:
                other = "collapsed" if collapsed else "beta_free"
                raise ValueError(
                    f"restriction= cannot be combined with {other}=, since beta_free is not a free "
                    "variable of a restricted model. Leave one of them out."
                )
            # A copy, which later changes to the user's lists and dicts cannot reach.
            restriction = Restriction(**restriction_to_json(restriction))
            warn_of_omitted_terms(restriction, design)
        design, candidate = choose_candidate(
            design, problem.prior, rank, restriction, not collapsed
        )
        super().__init__(name=name)
        standard = None if beta_free is None else False
        pivots = candidate.target.pivots
        record = Record(design, candidate.family.prior, rank, pivots, restriction, standard)
        add_cvar(self, record, collapsed, beta_free)

    def logp(self, *args: Any, **kwargs: Any) -> Any:
        """The log density, as for any model; refused for an inner model tied to the outer one."""
        check_self_contained(self)
        return super().logp(*args, **kwargs)

    def compile_fn(self, outs: Any, *, mode: Any = None, **kwargs: Any) -> Any:
        """Compile a function, as for any model; one that only reads out a point is interpreted."""
        if call := arguments_of("compute_deterministics"):
            for component in find_components(self):
                refuse_other_normalization(component, call.get("dataset"))
        interpreted = None if mode else mode_without_compiling(outs)
        if interpreted and kwargs.get("trust_input") and arguments_of("_init_trace"):
            return PointReader(*([x.variable for x in xs] for xs in (kwargs["inputs"], outs)))
        return super().compile_fn(outs, mode=mode or interpreted, **kwargs)

    def set_data(self, name: str, *args: Any, **kwargs: Any) -> None:
        """Set your own ``pm.Data``; the CVAR's own data cannot be changed."""
        if not hasattr(self[name], "set_value"):
            raise ValueError(f"{name!r} cannot be set. {FIXED_DATA}")
        super().set_data(name, *args, **kwargs)
