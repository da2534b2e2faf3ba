"""Evidence and draws under restrictions on α, on each vector, and on both."""

import arviz as az
import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

import pymc_cvar as cvar
from pymc_cvar import Restriction
from pymc_cvar.design.building import read_design
from pymc_cvar.results.draws import read_draws
from tests.cases import make_target, quick_fit
from tests.oracles import assert_mean
from tests.selection.dense_restrictions import Dense, most_likely

pytestmark = pytest.mark.filterwarnings("ignore:No vector of the restriction")
PRIORS = {"reference": cvar.ReferencePrior(), "shrinkage": cvar.ShrinkagePrior(3, 0.2)}
E = np.eye(5)  # a, b, c, d and the constant
TIED = np.array([[1, 0, 0], [-0.5, 0, 0], [0, 1, 0], [0, 0.3, 1]])
# The restriction, the span of each relation (a free one's holds the known vectors), and A.
CASES = {
    "exogenous": ({"weakly_exogenous": ["d", "c"]}, [E], E[:4, :2]),
    "tied": ({"alpha_span": TIED}, [E, E], TIED),
    "span": ({"span": ["a", "d", "const"]}, [E[:, [0, 3, 4]]], None),
    "known": ({"known": {"a": 1, "d": -1}}, [E[:, :1] - E[:, 3:4], E], None),
    "all in common": (
        {"known": {"a": 1, "d": -1}, "span": ["b", "d", "const"], "weakly_exogenous": "c"},
        [E[:, :1] - E[:, 3:4], E[:, [0, 1, 3, 4]]],
        E[:4, [0, 1, 3]],
    ),
    "each": ({"each": [["a", "d", "const"], ["b", "d"]]}, [E[:, [0, 3, 4]], E[:, [1, 3]]], None),
    "each and free": ({"each": [None, ["a", "d"], None]}, [E, E[:, [0, 3]], E], None),
    "all apart": (
        {
            "known": "c",
            "each": [["a", "c", "d"], None],
            "span": ["a", "d", {"b": 1, "const": -1}, "const"],
            "alpha_span": TIED,
        },
        [E[:, 2:3], E[:, [0, 3]], E],
        TIED,
    ),
}
QUICK = {("tied", "shrinkage"), ("all in common", "reference"), ("each", "shrinkage")}


def four_series(rows, speed, seed=0):
    beta = np.array([[1, 0], [0, 1], [0, 0], [-1, -1]])
    Sigma = 0.4 + 0.6 * np.eye(4)
    return cvar.simulate(
        -speed * np.eye(4, 2), beta, Sigma, rows, names=list("abcd"), random_seed=seed
    )


def evidence(data, rank, restriction, seed=0, **spec):
    options = {"random_seed": seed, "progressbar": False}
    table = cvar.compare_restrictions(data, rank, restrictions=restriction, **options, **spec)
    return table.loc["restricted"]


@pytest.mark.parametrize(
    ("case", "prior"),
    [
        pytest.param(case, prior, marks=[] if (case, prior) in QUICK else [pytest.mark.slow])
        for case in CASES
        for prior in PRIORS
    ],
)
def test_evidence_and_draws_agree_with_the_dense_model(case, prior):
    given, spans, A = CASES[case]
    data, restriction = four_series(40, 0.2), Restriction(**given)
    spec = {"deterministic": "restricted_constant", "prior": PRIORS[prior]}
    dense = Dense(read_design(data, 2, deterministic="restricted_constant"), PRIORS[prior], A)
    log_evidence, error, means, errors = dense.average(spans)
    row = evidence(data, len(spans), restriction, **spec)
    assert abs(row["log_evidence"] - log_evidence) < 4 * np.hypot(error, row["mcse"]) < 0.35

    draws = read_draws(quick_fit(data, len(spans), draws=1500, restriction=restriction, **spec))
    assert np.abs(dense.outside.T @ draws.alpha).max(initial=0) < 1e-9
    for found, mean, error in zip(dense.parts(draws).T, means, errors, strict=True):
        if abs(mean) < 1e-12:
            assert not found.any()
        else:
            assert_mean(found.T, mean, slack=4.5 * error)


def test_weak_exogeneity_conditions_the_reference_prior_on_a_zero():
    """Given β and Σ, the Bayes factor is a ratio of the densities of that row of α at zero."""
    data, known = four_series(60, 0.3), {"a": 1, "d": -1}
    design, both = read_design(data, 2), Restriction(known=known, weakly_exogenous="b")
    free = read_draws(quick_fit(data, 1, draws=10_000, restriction=Restriction(known=known)))
    spread = design.Z @ [1, 0, 0, -1]
    spread = spread - design.X @ np.linalg.lstsq(design.X, spread)[0]
    prior = spread @ spread / (10 * np.sqrt(design.t))
    precision, sd = prior + spread @ spread, np.sqrt(free.Sigma[..., 1, 1])
    after = stats.norm.pdf(0, spread @ design.Y[:, 1] / precision, sd / np.sqrt(precision))
    logs = [evidence(data, 1, r)["log_evidence"] for r in (both, Restriction(known=known))]
    assert_mean(after / stats.norm.pdf(0, 0, sd / np.sqrt(prior)), np.exp(logs[0] - logs[1]))


def test_a_weak_prior_follows_the_likelihood_ratios():
    data, prior = four_series(400, 0.15), cvar.ReferencePrior(g=1e4)
    design, ratios, factors = read_design(data, 2), [], []
    for left_out in range(4):
        A = np.delete(np.eye(4), left_out, axis=1)
        ratios.append(most_likely(design, 2, A=A)[0])
        factors.append(evidence(data, 2, Restriction(alpha_span=A), prior=prior)["log_evidence"])
    assert list(np.argsort(factors)) == list(np.argsort(ratios))

    H, A = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [-1, -1, -1]]), np.eye(4)[:, :3]
    both = Restriction(span=H, alpha_span=A)
    found = read_draws(quick_fit(data, 2, restriction=both, prior=prior)).beta[..., 2:, :]
    best = most_likely(design, 2, H, A)[1]
    best = (best @ np.linalg.inv(best[:2]))[2:]
    assert (abs(np.median(found, axis=(0, 1)) - best) < 0.3 * found.std(axis=(0, 1))).all()


@pytest.mark.slow
def test_a_narrow_peak_where_two_false_relations_cancel_is_found():
    """Neither span holds a relation, but a − c is one: so both vectors must be almost alone."""
    rng = np.random.default_rng(1)
    data = rng.normal(size=(300, 4)).cumsum(axis=0)
    data[:, 2] = data[:, 0] + 0.02 * rng.normal(size=300)
    design, prior = read_design(data, 1), cvar.ReferencePrior()
    dense, spans = Dense(design, prior), [np.eye(4)[:, :2], np.eye(4)[:, 2:]]
    C, x = dense.metric(dense.grams[0]), np.linspace(-16, 16, 401)
    slopes, widths = 1e-4 * np.sinh(x), 1e-4 * np.cosh(x) * (x[1] - x[0])
    vectors, masses = [(H @ [np.ones(401), slopes]).T for H in spans], []
    for H, v in zip(spans, vectors, strict=True):
        density = np.sqrt(np.linalg.det(H.T @ C @ H)) / np.pi / (v @ C * v).sum(axis=1)
        masses.append(np.log(density * widths))
    beta = np.stack(np.broadcast_arrays(vectors[0][:, None], vectors[1]), axis=-1)
    log = dense.given(np.linalg.qr(beta.reshape(-1, 4, 2))[0])[0] + np.add.outer(*masses).ravel()

    restriction = Restriction(each=spans)
    row = evidence(data, 2, restriction, lags=1)
    assert abs(row["log_evidence"] - logsumexp(log)) < 4 * row["mcse"] < 0.3
    found = read_draws(quick_fit(data, 2, 1, 1000, restriction=restriction)).beta[..., 1, 0]
    assert found.std() < 0.002
    assert_mean(found, softmax(log).reshape(401, 401).sum(axis=1) @ slopes)


@pytest.mark.slow
def test_the_error_of_tempering_is_the_spread_over_seeds(yields):
    restriction = Restriction(each=[["3M", "1Y", "const"], ["5Y", "1Y", "const"]])
    design = read_design(yields, 2, deterministic="restricted_constant")
    space = make_target(design, cvar.ReferencePrior(), 2, restriction)
    runs = np.array([space.integrate(np.random.default_rng(seed), False) for seed in range(25)])
    low, high = np.sqrt(stats.chi2.ppf([1e-4, 1 - 1e-4], 24) / 24)
    assert low < runs[:, 0].std(ddof=1) / np.sqrt(np.mean(runs[:, 1] ** 2)) < high


@pytest.mark.slow
def test_the_shrinkage_prior_settles_and_averages_under_each(tmp_path):
    data, prior = four_series(150, 0.3), cvar.ShrinkagePrior()
    restriction = Restriction(each=[["a", "d"], {"b": 1, "d": -1}], weakly_exogenous="d")
    idata = quick_fit(data, 2, restriction=restriction, prior=prior)
    idata.to_netcdf(tmp_path / "fit.nc")
    again = cvar.log_evidence(az.from_netcdf(tmp_path / "fit.nc"), random_seed=1)
    row = evidence(data, 2, restriction, prior=prior)
    assert abs(again.log_evidence - row["log_evidence"]) < 4.5 * np.hypot(again.mcse, row["mcse"])
    assert row["log_bayes_factor"] > 0
