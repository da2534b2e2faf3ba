"""What every error model answers. The models themselves are in ``errors/``, one to a file.

The errors are e_t = scale_t N(0, Σ), with one scale for all series, and a model is a law for it.
"""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from pymc_cvar.guards.checks import check_choice
from pymc_cvar.guards.refusals import NEEDS_CONJUGACY, Refusing

Errors = Mapping[str, np.ndarray]
ERROR_MODELS: dict[str, "ErrorModel"] = {}


class ErrorModel(Refusing):
    """A subclass with a ``name`` enters `ERROR_MODELS` when it is defined.

    To be fitted, compared, screened, forecast and saved, it needs only its ``variables``, its block
    of the sweep and `future_scale`. The methods take and give ``errors``: the variables as arrays
    that start with the same batch dimensions. ``squares`` is e'Σ⁻¹e, by batch and row.
    """

    name: ClassVar[str]
    # What it adds to a posterior, with the dimensions that follow chain and draw.
    variables: ClassVar[Mapping[str, tuple[str, ...]]] = {}
    # The variables that a reader would report: a typical value, and the open interval of sense.
    parameters: ClassVar[Mapping[str, tuple[float, float, float]]] = {}
    # Whether rows have precisions of their own, so that the posterior given β has no closed form.
    robust: ClassVar[bool] = True
    # How many past rows tell of the scale of the next. If any do, it needs `follow`.
    remembered_rows: ClassVar[int] = 0
    refuses = NEEDS_CONJUGACY | {"log_evidence", "pymc_model"}

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            ERROR_MODELS[cls.name] = cls()

    @property
    def label(self) -> str:
        return f"errors={self.name!r}"

    @property
    def description(self) -> str:
        return f"{self.name} errors"

    def blocks(self, regression: Any, rng: np.random.Generator, for_evidence: bool) -> tuple:
        """Each `Block` of the sweep that draws the variables, at a dispersed start."""
        return ()

    def laws(self, rows: int) -> tuple[Any, ...]:
        """A `Law` for each of the variables in a PyMC model, parents first."""
        return ()

    def student_laws(self, uniform: np.ndarray) -> np.ndarray | None:
        """df, φ and τ at three quantiles of their priors, if the errors are of that family.

        A screen can then do without most of its sampling.
        """
        return None

    def future_scale(self, errors: Errors, steps: int, rng: np.random.Generator) -> np.ndarray:
        """The scale of ``steps`` further rows. Of a path it may read the last row only."""
        raise NotImplementedError

    def replicate_scale(self, errors: Errors, rows: int, rng: np.random.Generator) -> np.ndarray:
        """The scale of the sample's ``rows``, with all that is a row's own drawn again."""
        return self.future_scale(errors, rows, rng)

    def draw_paths(self, errors: Errors, rows: int, rng: np.random.Generator) -> Errors:
        """The variables that have a value for each of ``rows`` rows, given the parameters."""
        return {"scale": self.future_scale(errors, rows, rng)}

    def draw_prior(self, batch: tuple[int, ...], rows: int, rng: np.random.Generator) -> Errors:
        """All the variables from their prior, for a sample of ``rows`` rows."""
        raise NotImplementedError

    def log_density(self, errors: Errors, squares: np.ndarray, n: int) -> np.ndarray:
        """Each row's log density, less −log|Σ|/2, with all that is its own integrated out."""
        raise NotImplementedError

    def integrate(
        self,
        errors: Errors,
        levels: np.ndarray,
        squares: np.ndarray,
        n: int,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """The likelihood of ``squares`` at e^s Σ, integrated over s and over all the variables.

        Returns the logs of independent, unbiased estimates, less −log|Σ|/2 for each row. NaN marks
        an unused row. ``errors`` and ``levels``, which hold s, are draws of that posterior.
        """
        raise NotImplementedError

    def follow(
        self, errors: Errors, squares: np.ndarray, n: int, rng: np.random.Generator
    ) -> Errors:
        """What `future_scale` needs after other rows than the fitted. NaN marks an unused row."""
        return errors

    def scale_given(
        self,
        errors: Errors,
        squares: np.ndarray,
        n: int,
        counts: np.ndarray,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """A draw of the scale of other rows than the fitted, for one axis of parameters."""
        raise NotImplementedError

    def standardize(
        self, errors: Errors, residuals: np.ndarray, Sigma: np.ndarray, counts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Residuals that are N(0, Σ) if the model is right, and each row's foreseen 1/scale.

        ``counts`` marks the rows that have a likelihood.
        """
        raise NotImplementedError

    def cures(self, has_arch: bool) -> dict[str, str]:
        """What to add to the advice of each residual check that fails."""
        volatility = 'Use errors="stochastic_volatility".'
        first = " ARCH can make this check fail too, so cure that first." if has_arch else ""
        return {"autocorrelation": first, "normality": volatility, "arch": volatility}


def check_errors(errors: Any) -> str:
    return check_choice("errors", errors, ERROR_MODELS)
