"""The cointegration spaces that a restriction leaves, and the density on them."""

import numpy as np

from pymc_cvar.conjugate.collapsed import CollapsedPosterior
from pymc_cvar.conjugate.restrictions.hypothesis import Hypothesis
from pymc_cvar.conjugate.restrictions.partial_system import PartialSystem
from pymc_cvar.conjugate.restrictions.restriction import Restriction
from pymc_cvar.conjugate.restrictions.separate import SeparatePosterior, SeparateVectors
from pymc_cvar.conjugate.statistics import SufficientStatistics, Term, fold_terms
from pymc_cvar.design.factorisation import log_diagonals, qr_triangle
from pymc_cvar.design.regression import Design


def restrict(
    whole: SufficientStatistics, design: Design, rank: int, restriction: Restriction
) -> CollapsedPosterior:
    """The model under ``restriction``, from the statistics of the unrestricted one.

    Where α is restricted, the target's statistics are those of the series that adjust, given the
    others; its constant still makes the evidence that of all the series.
    """
    hypothesis = Hypothesis.of(restriction, design, rank)
    statistics, metric = whole, whole.metric
    if hypothesis.adjustment is not None:
        statistics = PartialSystem(whole, hypothesis.adjustment).conditional
        metric = whole.prior_factor[whole.z, whole.z] @ statistics.V

    if whole.hidden:
        hypothesis = hypothesis.with_hidden(whole.hidden)
    own = hypothesis.own_spans
    if rank == 1 or all(span.shape[1] == 1 for span in own):
        known = [span for span in own if span.shape[1] == 1]
        allowed = hypothesis.allowed if hypothesis.free or rank == 0 else np.column_stack(own)
        return _common_target(
            statistics, whole.log_constant, metric, hypothesis, allowed, len(known)
        )
    return SeparatePosterior(
        statistics,
        rank,
        statistics.sqrt_one_minus_lambda,
        whole.log_constant,
        fixed=np.empty((statistics.q, 0)),
        pivots=hypothesis.pivots,
        vectors=SeparateVectors(statistics, metric, hypothesis),
    )


def _common_target(
    statistics: SufficientStatistics,
    constant: float,
    metric: np.ndarray,
    hypothesis: Hypothesis,
    allowed: np.ndarray,
    n_known: int,
) -> CollapsedPosterior:
    """The spaces that hold the first ``n_known`` allowed vectors and lie in the span of all."""
    rank, size = len(hypothesis.spans) - n_known, allowed.shape[1] - n_known
    basis = np.linalg.qr(statistics.to_frame @ allowed)[0]

    def given_known(F: np.ndarray) -> tuple[float, np.ndarray]:
        """log|K'F'FK| for the known vectors K, and the root of what F'F is given them."""
        triangle = qr_triangle(F @ basis)
        return 2 * log_diagonals(triangle[:n_known, :n_known]), triangle[n_known:, n_known:]

    log_known_fit, root = given_known(np.diag(statistics.sqrt_one_minus_lambda))
    _, sqrt_one_minus_lambda, rotation = np.linalg.svd(root)
    rotation = rotation[::-1].T
    uniform = given_known(metric)[1]
    constant += rank * log_diagonals(uniform) - statistics.nu / 2 * log_known_fit
    terms: list[Term] = [(-size / 2, uniform @ rotation)]
    for power, F in statistics.prior_terms:
        log_known, root = given_known(F)
        constant += power * log_known
        terms.append((power, root @ rotation))
    folded, extra_determinants = fold_terms(terms, rank) if rank else (0.0, ())
    return CollapsedPosterior(
        statistics,
        rank,
        sqrt_one_minus_lambda[::-1].copy(),
        constant + folded,
        fixed=basis[:, :n_known],
        embedding=basis[:, n_known:] @ rotation,
        pivots=hypothesis.pivots,
        extra_determinants=extra_determinants,
    )
