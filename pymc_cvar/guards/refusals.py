"""The one table of what a prior or an error model may refuse, and of what to do instead."""

from typing import ClassVar

# {part} stands for the prior or the error model that refuses, as the user wrote it.
REFUSALS = {
    # By an error model, or by gaps
    "collapsed": (
        "collapsed=True needs Gaussian errors and no gaps: with {part}, Sigma and B do not "
        "integrate out to leave beta_free alone. Leave collapsed= out."
    ),
    "pymc_model": "{part} has no PyMC variables, so a CVAR cannot have it. Use fit.",
    "log_evidence": (
        "{part} does not say how to integrate out its variables, as log_evidence needs. "
        "compare_ranks and compare_restrictions give Bayes factors."
    ),
    "savage_dickey": (
        "method='savage-dickey' needs Gaussian errors and no gaps; got {part}. Leave method= out."
    ),
    "other_samplers": (
        "sampler={sampler!r} cannot be combined with {part}, whose chains move the relations with "
        "the subspace sampler. Leave sampler= out; for NUTS, sample a CVAR."
    ),
    "trace_test": "The trace test cannot be combined with {part}. Use compare_ranks, or {instead}.",
    # By a prior
    "auto": (
        "{option}='auto' needs prior=HierarchicalPrior(), whose evidence can judge such terms; got "
        "{part}. Pass that prior, or choose {option} yourself."
    ),
    "changes": (
        "Changes can be compared only under HierarchicalPrior, whose evidence can judge the level "
        "of a relation; got {part}. Leave prior= out."
    ),
    "restrictions": (
        "Restrictions need the reference prior, HierarchicalPrior() or ShrinkagePrior(); got "
        "{part}, whose law of beta_free gives the restricted relations no prior. Leave prior= out, "
        "or use one of those."
    ),
}
# What a model with latent variables cannot do.
NEEDS_CONJUGACY = frozenset({"collapsed", "savage_dickey", "other_samplers"})


class Refusing:
    """A part of the specification that names, in ``refuses``, the rows of the table it can't do."""

    refuses: ClassVar[frozenset[str]] = frozenset()
    instead: ClassVar[str] = "errors='gaussian'"  # what would do in its place

    @property
    def label(self) -> str:
        return type(self).__name__

    def supports(self, feature: str) -> bool:
        if feature not in REFUSALS:
            raise KeyError(feature)
        return feature not in self.refuses

    def require(self, feature: str, **details: object) -> None:
        if not self.supports(feature):
            raise ValueError(
                REFUSALS[feature].format(part=self.label, instead=self.instead, **details)
            )
