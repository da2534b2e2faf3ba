"""The model written out densely from its definition, sharing no algebra with the package."""

from functools import cache

import arviz as az
import numpy as np
from scipy import stats
from scipy.special import logsumexp, multigammaln

import pymc_cvar as cvar
from pymc_cvar.design.building import read_design
from pymc_cvar.inference.evidence.empirical_bayes import choose_candidate
from pymc_cvar.priors import Prior

QUIET = {"progressbar": False, "compute_convergence_checks": False}
PRIORS = {
    "reference": cvar.ReferencePrior(),
    "paper": cvar.PaperPrior(),
    "conjugate": cvar.ConjugatePrior(P=0.05, A=2.0, S=1.5, h=6, beta_mean=-0.3, Q=0.7, H=1.3),
}


def series(n, rank, rows=80, seed=0):
    """Data whose first ``rank`` series each follow the last."""
    beta = np.eye(n, rank)
    beta[-1] -= rank < n
    Sigma = 0.3 + 0.7 * np.eye(n)
    return cvar.simulate(-0.3 * np.eye(n, rank), beta, Sigma, rows, random_seed=seed) + 1


def stack(beta_free):
    eye = np.eye(beta_free.shape[-1])
    return np.concatenate([np.broadcast_to(eye, beta_free.shape[:-2] + eye.shape), beta_free], -2)


def regressors(design, beta):
    X = np.broadcast_to(design.X, beta.shape[:-2] + design.X.shape)
    return np.concatenate([X, design.Z @ beta], -1)


def reference_metric(design, g=None):
    g = 10 * np.sqrt(design.t) if g is None else g
    residual = design.Z - design.X @ np.linalg.lstsq(design.X, design.Z)[0]
    return g, residual.T @ residual / g


def shrinkage_scale(design):
    """Ŝ, from the regression with at most one lagged difference."""
    W = np.column_stack([design.X[:, : design.n_outside + design.n], design.Z])
    errors = design.Y - W @ np.linalg.lstsq(W, design.Y)[0]
    return errors.T @ errors / (design.t - W.shape[1])


def shrinkage_rows(prior, design, scale=None):
    """The dummy rows under X, under Z and under Y, for a prior with no setting left open."""
    n, m, q, outside = design.n, design.m, design.q, design.n_outside
    S = shrinkage_scale(design) if scale is None else scale
    s = 1 - 0.5 ** (1 / prior.half_life) if prior.half_life else 1.0
    root, k, g = np.linalg.cholesky(S).T, 1 / 0.4**2, 10 * np.sqrt(design.t)
    terms = np.linalg.qr(np.column_stack([design.X[:, :outside], design.Z[:, n:]]))[0]
    rows = terms.T @ np.column_stack([design.X, design.Z, design.Y]) / np.sqrt(g)
    rows[outside:, :m] = rows[outside:, m + q :] = 0
    if design.deterministic == "restricted_constant":
        rows[outside] *= np.sqrt(g / 4)
    own = np.zeros((m - outside + 2 * n, m + q + n))
    for row, (lag, j) in enumerate(np.ndindex(design.lags - 1, n)):
        own[row, outside + row] = (lag + 1) * np.sqrt(S[j, j]) / prior.tightness
    own[-2 * n : -n, m : m + n], own[-2 * n : -n, -n:] = root / (0.4 * s), -root / 0.4
    own[-n:, -n:] = np.sqrt(k / np.expm1(k / (n + 2))) * root
    return np.split(np.vstack([rows, own]), [m, m + q], axis=1)


def prior_from_rows(X, Z, Y, beta):
    """P, A and S of the posterior that dummy rows alone give."""
    W = np.concatenate([np.broadcast_to(X, beta.shape[:-2] + X.shape), Z @ beta], -1)
    P = np.linalg.solve(W.mT @ W, W.mT @ Y)
    return P, W.mT @ W, (Y - W @ P).mT @ (Y - W @ P)


def uniform_metric(prior, design):
    if isinstance(prior, cvar.ReferencePrior):
        return reference_metric(design, prior.g)[1]
    X, Z, _ = shrinkage_rows(prior, design)
    residual = Z - X @ np.linalg.lstsq(X, Z)[0]
    return residual.T @ residual


def conditional_prior(prior, design, beta):
    """P, A, S and h, for one β or a stack."""
    X, Y, Z, rank = design.X, design.Y, design.Z, beta.shape[-1]
    n, m, rows = design.n, design.m, len(design.table.levels)
    if isinstance(prior, cvar.ConjugatePrior):
        k = m + rank
        return np.full((k, n), prior.P), prior.A * np.eye(k), prior.S * np.eye(n), prior.h
    if isinstance(prior, cvar.PaperPrior):
        W = np.column_stack([X, Z[:, :rank]])
        return np.linalg.lstsq(W, Y)[0], W.T @ W / rows, Y.T @ Y / rows, n + 1
    if isinstance(prior, cvar.ShrinkagePrior):
        return *prior_from_rows(*shrinkage_rows(prior, design), beta), n + 2
    # The two conditional laws of the reference prior multiply to a g-prior on all of B.
    g, _ = reference_metric(design, prior.g)
    W, full = regressors(design, beta), np.column_stack([X, Z])
    errors = Y - full @ np.linalg.lstsq(full, Y)[0]
    P = np.vstack([np.linalg.lstsq(X, Y)[0], np.zeros((rank, n))])
    return P, W.mT @ W / g, errors.T @ errors / (design.t - full.shape[1]), n + 2


def log_prior_beta(prior, design, beta_free):
    free, rank = beta_free.shape[-2:]
    if free * rank == 0:
        return 0.0
    if isinstance(prior, cvar.ReferencePrior | cvar.ShrinkagePrior):
        C, beta, q = uniform_metric(prior, design), stack(beta_free), design.q
        volume = free * rank / 2 * np.log(np.pi) + multigammaln(rank / 2, rank)
        constant = rank / 2 * np.linalg.slogdet(C)[1] + multigammaln(q / 2, rank) - volume
        return constant - q / 2 * np.linalg.slogdet(beta.mT @ C @ beta)[1]
    if isinstance(prior, cvar.PaperPrior):
        Z = design.Z[:, rank:]
        mean, H, Q = 0.0, Z.T @ Z / len(design.table.levels), np.eye(rank)
    else:
        mean, H, Q = prior.beta_mean, prior.H * np.eye(free), prior.Q * np.eye(rank)
    return stats.matrix_normal(np.full((free, rank), mean), np.linalg.inv(H), Q).logpdf(beta_free)


def matrix_t_log_likelihood(prior, design, beta):
    return matrix_t(*conditional_prior(prior, design, beta), regressors(design, beta), design.Y)


def matrix_t(P, A, S, h, W, Y):
    """log p(Y | β) from the t × t covariance of the rows of Y."""
    t, n = Y.shape
    rows, errors = np.eye(t) + W @ np.linalg.solve(A, W.T), Y - W @ P
    return (
        multigammaln((h + t) / 2, n)
        - multigammaln(h / 2, n)
        - t * n / 2 * np.log(np.pi)
        - n / 2 * np.linalg.slogdet(rows)[1]
        + h / 2 * np.linalg.slogdet(S)[1]
        - (h + t) / 2 * np.linalg.slogdet(S + errors.T @ np.linalg.solve(rows, errors))[1]
    )


def conjugate_update(prior, design, beta):
    """log p(Y | β), and the conditional means of Π and Σ, for a stack of β."""
    P, A, S, h = conditional_prior(prior, design, beta)
    W, Y, (t, n) = regressors(design, beta), design.Y, design.Y.shape
    A_star = A + W.mT @ W
    B_star = np.linalg.solve(A_star, A @ P + W.mT @ Y)
    S_star = S + Y.T @ Y + P.mT @ A @ P - B_star.mT @ A_star @ B_star
    log_likelihood = (
        multigammaln((h + t) / 2, n)
        - multigammaln(h / 2, n)
        - t * n / 2 * np.log(np.pi)
        + n / 2 * (np.linalg.slogdet(A)[1] - np.linalg.slogdet(A_star)[1])
        + (h * np.linalg.slogdet(S)[1] - (h + t) * np.linalg.slogdet(S_star)[1]) / 2
    )
    return log_likelihood, (beta @ B_star[..., design.m :, :]).mT, S_star / (h + t - n - 1)


class Quadrature:
    """The posterior on a grid over one or two coordinates, dense near ``centre`` and far-reaching.

    ``to_beta_free`` maps the coordinates to β̃, and ``log_prior`` is their density.
    """

    def __init__(self, prior, design, centre, to_beta_free, log_prior=None, points=None):
        points = points or (4001 if len(centre) == 1 else 241)
        # The tails are Cauchy's, so the last cells stride further out.
        even = np.linspace(-1, 1, 2 * points + 1)
        knots = 0.03 * np.sinh(12 * even + 5 * even**9)
        edges, middles = knots[::2], knots[1::2]
        self.edges = [c + edges for c in centre]
        grid = np.stack(np.meshgrid(*(c + middles for c in centre), indexing="ij"), -1)
        widths = np.hypot(0.03, middles) * (12 + 45 * even[1::2] ** 8) * 2 / points
        areas = widths if len(centre) == 1 else np.outer(widths, widths)
        x = grid.reshape(-1, len(centre))
        beta_free = to_beta_free(x)
        log_likelihood, Pi, Sigma = conjugate_update(prior, design, stack(beta_free))
        density = log_prior(x) if log_prior else log_prior_beta(prior, design, beta_free)
        log_mass = density + log_likelihood + np.log(areas).ravel()
        self.log_evidence = logsumexp(log_mass)
        mass = np.exp(log_mass - self.log_evidence)
        self.mass = mass.reshape(areas.shape)
        self.means = {"Pi": np.tensordot(mass, Pi, 1), "Sigma": np.tensordot(mass, Sigma, 1)}

    def check(self, x, posterior):
        """Draws of the coordinates, and the posterior group, against the grid."""
        for axis, edges in enumerate(self.edges):
            cdf = np.cumsum(np.moveaxis(self.mass, axis, 0).reshape(len(edges) - 1, -1).sum(1))
            for cell in np.searchsorted(cdf, [0.1, 0.5, 0.9]):
                assert_mean(x[..., axis] < edges[cell + 1], cdf[cell], slack=0.002)
        for name, mean in self.means.items():
            assert_mean(posterior[name].values, mean)


@cache
def standard_case(n, rank, prior_name):
    """Simulated data and their posterior by quadrature."""
    data, shape = series(n, rank), (n - rank, rank)
    centre = np.zeros(shape)
    centre[-1] = -1
    design = read_design(data, 2)
    return data, Quadrature(
        PRIORS[prior_name], design, centre.ravel(), lambda x: x.reshape(-1, *shape)
    )


def free_elements(idata, name="beta_free"):
    draws = idata.posterior[name].values
    return draws.reshape(*draws.shape[:2], -1)


def assert_mean(draws, expected, slack=0.0):
    """Means within 4.5 Monte Carlo errors, of chains that move enough for that to count."""
    draws = np.asarray(draws, float).reshape(*np.shape(draws)[:2], -1)
    expected = np.broadcast_to(np.ravel(expected), draws.shape[2:])
    for element, wanted in zip(np.moveaxis(draws, 2, 0), expected, strict=True):
        ess = float(az.ess(element, method="mean"))
        assert ess > 100
        assert abs(element.mean() - wanted) < 4.5 * element.std() / np.sqrt(ess) + slack


def fixed_prior(rows):
    """A prior that has these dummy rows whatever the data are."""

    class Fixed(Prior):
        uniform, averaged = rows.law is None, ("all",)

        def dummy_rows(self, design, rank):
            return rows

    return Fixed()


def settled(design, prior, rank):
    """The prior at its most probable setting."""
    return choose_candidate(design, prior, rank, sweeps=False)[1].family.prior
