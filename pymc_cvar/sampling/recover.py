"""`recover`: Σ and B for a result that has only β."""

from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm

from pymc_cvar.conjugate.normalization import stack_identity
from pymc_cvar.conjugate.space import Space, make_space
from pymc_cvar.kernels.gibbs import complete, make_gibbs
from pymc_cvar.kernels.stream import make_stream
from pymc_cvar.model.block import BALANCE, model_constants
from pymc_cvar.model.terms import find_user_terms
from pymc_cvar.results.container import Result, get_groups, with_groups
from pymc_cvar.results.layout import observed_dataset, parameter_dataset
from pymc_cvar.results.naming import find_prefixes, merge_prefixed, strip_prefix
from pymc_cvar.results.record import SPECIFICATION, Record, read_record, record_dataset
from pymc_cvar.sampling.chains import Sample, empty_sample
from pymc_cvar.sampling.seeds import RandomSeed, make_rng


def recover(idata: Result, model: Any = None, *, random_seed: RandomSeed = None) -> Result:
    """Add ``Sigma``, ``B`` and what follows from them to the result of a collapsed model.

    Each draw of ``beta`` gets an exact draw of the rest. Every CVAR in the model is completed.
    The result also learns whether the model has terms of your own, which `log_evidence` needs to
    know of any result that the CVAR steps did not sample; a full model's draws stay as they are.

    Parameters
    ----------
    idata : InferenceData or DataTree
        From NUTS, ``pm.sample_smc`` or any other sampler. It is not changed.
    model : pm.Model, optional
        The model that was sampled; by default the one in context.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    InferenceData or DataTree
    """
    model = pm.Model.get_context(error_if_none=False) if model is None else model
    constants = model_constants(model) if isinstance(model, pm.Model) else None
    if constants is None or not find_prefixes(constants):
        raise ValueError("recover needs the CVAR that was sampled: call recover(idata, model).")
    groups, rng = get_groups(idata), make_rng(random_seed)
    if "posterior" not in groups:
        raise ValueError("recover needs a result with a posterior, such as pm.sample() returns.")

    for prefix in find_prefixes(constants):
        record = read_record(strip_prefix(constants, prefix))
        _check_same_model(groups, prefix, record)
        record = replace(record, standard=find_user_terms(model, prefix).standard)
        updates = {"constant_data": record_dataset(record)}
        if prefix + BALANCE not in model.named_vars:
            assert record.rank is not None
            space = make_space(record.design, record.prior, record.rank)
            posterior = groups["posterior"]
            beta = _read_beta(posterior, prefix, space)
            sample = complete_sample(space, beta, rng)
            updates["posterior"] = parameter_dataset(
                record.design, record.pivots, beta, sample.B, sample.Sigma, sample.Pi
            ).assign_coords(chain=posterior["chain"], draw=posterior["draw"])
            updates["observed_data"] = observed_dataset(record.design)
        for name, update in updates.items():
            groups[name] = merge_prefixed(groups.get(name), update, prefix)
    return with_groups(idata, **groups)


def complete_sample(space: Space, beta: np.ndarray, rng: np.random.Generator) -> Sample:
    """Everything else, given β by chain and draw."""
    sample = empty_sample(space, *beta.shape[:2])
    gibbs, stream = make_gibbs(space.reduction, space.pivots), make_stream(rng)
    for chain, draws in enumerate(beta):
        frames = np.ascontiguousarray((space.reduction.to_frame @ draws).mT)
        complete(gibbs, frames, stream, *sample.outputs(chain))
    return sample


def _read_beta(posterior: Any, prefix: str, space: Space) -> np.ndarray:
    lengths = (posterior.sizes["chain"], posterior.sizes["draw"])
    shape = (space.q - space.rank, space.rank)
    if space.d == 0:
        return stack_identity(np.zeros((*lengths, *shape)))
    draws = posterior.get(prefix + "beta_free")
    if draws is None or draws.shape != (*lengths, *shape):
        raise ValueError(
            f"The posterior has no {prefix + 'beta_free'!r} of shape {shape}, as this model needs. "
            "Pass the model that was sampled, and keep that variable in the result."
        )
    return stack_identity(draws.to_numpy())


def _check_same_model(groups: dict[str, Any], prefix: str, record: Record) -> None:
    constants = groups.get("constant_data")
    if constants is None or prefix + SPECIFICATION not in constants:
        return
    sampled = replace(read_record(strip_prefix(constants, prefix)), standard=record.standard)
    if not record_dataset(sampled).equals(record_dataset(record)):
        raise ValueError(
            "This result has other data, another specification or another prior than the model. "
            "Pass the model that was sampled."
        )
