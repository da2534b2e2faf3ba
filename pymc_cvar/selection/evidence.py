"""`log_evidence`: the marginal likelihood of a fitted model."""

from pymc_cvar.conjugate.candidates import Candidate
from pymc_cvar.design.outliers.zero_returns import zero_return_rows
from pymc_cvar.guards.checks import warn
from pymc_cvar.guards.phrases import counted
from pymc_cvar.inference.evidence.estimation import THOROUGH, Evidence, estimate, warn_if_imprecise
from pymc_cvar.inference.evidence.point_model import latent_evidence
from pymc_cvar.inference.seeds import RandomSeed, make_rng
from pymc_cvar.results.container import Result
from pymc_cvar.results.draws import read_model


def log_evidence(
    idata: Result, *, name: str | None = None, random_seed: RandomSeed = None
) -> Evidence:
    """The log marginal likelihood of a fitted model, with its Monte Carlo error.

    It is computed afresh from the data and prior that the result carries, not from its draws. It
    is the density of the differences given the first ``lags`` rows, so compare only models of
    the same rows; `compare_lags` sees to that. It is averaged over the settings that the
    prior left open, such as ``half_life``, as in `compare_ranks`. Under robust errors or with
    gaps it takes some seconds, and lets you compare one law of the errors with another.

    Parameters
    ----------
    idata : InferenceData or DataTree
        From `fit`, ``pm.sample()`` on a `CVAR`, or `recover`.
    name : str, optional
        Which CVAR, where the result holds several.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    named tuple
        ``log_evidence`` and ``mcse``.

    Raises
    ------
    ValueError
        If the model has a ``beta_free`` or terms of your own.

    References
    ----------
    Kass and Raftery (1995); Del Moral, Doucet and Jasra (2006); Chib (1995); Bennett (1976).
    """
    record, _ = read_model(idata, name)
    if record.standard is None:
        raise ValueError(
            "This result does not say whether its model had terms of your own, because the CVAR "
            "steps did not sample it. Call recover(idata, model) first."
        )
    if not record.standard:
        raise ValueError(
            "This model has a beta_free or terms of your own, so its evidence is not the CVAR's. "
            "Use pm.sample_smc on the model with collapsed=True, or compare_restrictions."
        )
    assert record.rank is not None
    record.design.require("log_evidence")
    prior = record.prior.unsettled()
    candidate = Candidate.of(record.design, prior, record.rank, record.restriction)
    rng, latent = make_rng(random_seed), record.design.has_latent_variables
    evidence = latent_evidence(candidate, rng) if latent else estimate(candidate, rng, THOROUGH)
    if unused := int(zero_return_rows(record.design).sum()):
        warn(
            f"This evidence leaves out {counted(unused, 'row')} in which no series changes, and "
            "that of Gaussian errors would not. To compare the two, drop such rows from the table."
        )
    warn_if_imprecise({"this model": evidence})
    return evidence
