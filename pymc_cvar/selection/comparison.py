"""`RankComparison`: the posterior of the rank, and what is averaged over it."""

import html
from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_cvar.dynamics.forecast import forecast_draws
from pymc_cvar.guards.checks import check_choice, check_count, check_rank, check_result_size
from pymc_cvar.inference.evidence.empirical_bayes import best_alternative
from pymc_cvar.inference.evidence.model_probabilities import PROBABILITY_ERROR
from pymc_cvar.inference.seeds import RandomSeed, make_rng
from pymc_cvar.results.container import Result, read_groups, with_groups
from pymc_cvar.results.draws import read_draws
from pymc_cvar.results.record import SPECIFICATION, Record, read_record, record_dataset
from pymc_cvar.sampling.fit import FIT_OPTIONS, fit_record
from pymc_cvar.selection.averaging import mix_models

_COLUMNS = {
    "log_evidence": "{:.3f}",
    "mcse": "{:.3f}",
    "log_bayes_factor": "{:.3f}",
    "probability": "{:.4f}",
}
_LEAST_PROBABILITY = 1e-9


class RankComparison:
    """The posterior of the cointegration rank. `compare_ranks` makes it, and `from_netcdf`.

    Attributes
    ----------
    table : DataFrame
        By ``rank``: ``log_evidence``, its error ``mcse`` of sampling or of quadrature,
        ``log_bayes_factor`` against rank 0, and the posterior ``probability``. Unless the errors
        are Gaussian, ``log_evidence`` is NaN and ``mcse`` is the error of ``log_bayes_factor``.

    References
    ----------
    Hoeting, Madigan, Raftery and Volinsky (1999); Peters, Kannan, Lasscock and Mellen (2010).
    """

    def __init__(
        self,
        _record: Record,
        _table: pd.DataFrame,
        _shares: np.ndarray,
        _seed: int,
        _progressbar: bool,
    ) -> None:
        self.table, self._shares = _table, _shares
        self._record, self._seed, self._progressbar = _record, _seed, _progressbar
        self._designs = _record.design.alternatives()
        self._fits: dict[tuple[int, int, str], Result] = {}

    @property
    def best(self) -> int:
        """The most probable rank."""
        return int(self.table["probability"].idxmax())

    @property
    def models(self) -> pd.DataFrame:
        """Each ``deterministic`` case and choice of ``seasons`` compared, with its ``probability``.

        A trend shows only in a relation. So under ``deterministic="auto"`` the probabilities are
        those given a rank above 0.
        """
        joint = self._joint()
        if "deterministic" in self._record.design.undecided and joint[1:].any():
            joint = joint[1:]
        cases, seasons = zip(*((d.deterministic, d.seasons) for d in self._designs), strict=True)
        columns = {"deterministic": cases, "seasons": pd.Series(seasons, dtype=object)}
        return pd.DataFrame(columns | {"probability": joint.sum(axis=0) / joint.sum()})

    def fit(self, rank: int | None = None, **options: Any) -> Result:
        """The fit of one rank, by default the best. It is made once, and each call gets a copy.

        Of several `models` it takes the most probable given that rank.

        Parameters
        ----------
        rank : int, optional
        **options
            The sampling arguments of `fit`, such as ``draws``.
        """
        rank = self.best if rank is None else check_rank(rank, self._record.design.n)
        for option in options:
            check_choice("An option of .fit", option, FIT_OPTIONS)
        return with_groups(self._fit(rank, self._best_alternative(rank), **options))

    def _best_alternative(self, rank: int) -> int:
        return best_alternative(self._record.design, rank, self._shares[rank])

    def _fit(self, rank: int, alternative: int, **options: Any) -> Result:
        seed = np.random.SeedSequence([self._seed, rank, *[alternative] * bool(alternative)])
        arguments: Any = {"random_seed": seed, "progressbar": self._progressbar} | options
        record = replace(self._record, design=self._designs[alternative], rank=rank)
        if not options.keys() <= {"draws", "chains"}:
            return fit_record(record, **arguments)
        key = (rank, alternative, repr(sorted(({"draws": 1000, "chains": 4} | options).items())))
        if key not in self._fits:
            self._fits[key] = fit_record(record, **arguments)
        return self._fits[key]

    def average(self, function: Callable[[Result], Any]) -> Any:
        """The posterior mean of a quantity, averaged over ranks and `models`.

        Parameters
        ----------
        function : callable
            Takes the fit of one rank, and returns a number, an array or a pandas or xarray object
            of the same shape at every rank, such as ``lambda idata: idata.posterior["Pi"]``. Any
            chain and draw dimensions are averaged out, and a ``term`` that a model lacks counts as
            zero. Models with a probability under 1e-9 are not fitted.
        """
        joint, terms = self._joint(), list(self._record.design.z_names)
        joint[joint < _LEAST_PROBABILITY] = 0
        total: Any = None
        for rank, alternative in np.argwhere(joint).tolist():
            probability = joint[rank, alternative] / joint.sum()
            value = function(with_groups(self._fit(rank, alternative)))
            if isinstance(value, xr.DataArray | xr.Dataset):
                value = value.mean([d for d in ("chain", "draw") if d in value.dims], skipna=False)
                if list(value.indexes.get("term", [])) == list(self._designs[alternative].z_names):
                    value = value.reindex(term=terms, fill_value=0.0)
            elif not isinstance(value, pd.Series | pd.DataFrame):
                value = np.asarray(value, dtype=float)
            if total is not None and _shape(value) != _shape(total):
                raise ValueError(
                    f"The quantity has shape {_shape(value)} at rank {rank}, and {_shape(total)} "
                    "in another model. Average something that all ranks share, such as Pi."
                )
            total = probability * value if total is None else total + probability * value
        return total

    def forecast(
        self,
        horizon: int,
        average: bool = True,
        *,
        data: Any = None,
        exog: Any = None,
        exog_coint: Any = None,
        dates: Any = None,
        conditions: Any = None,
        draws: int = 1000,
        chains: int = 4,
        random_seed: RandomSeed = None,
    ) -> xr.DataArray:
        """Paths of the levels, each from a rank drawn by its probability, rank 0 included.

        Parameters
        ----------
        horizon : int
        average : bool
            False takes every path from the best rank.
        data, exog, exog_coint, dates, conditions
            As for `forecast`. Neither new data nor conditions change the probabilities of the
            ranks.
        draws, chains : int
            The shape of the result.
        random_seed : int or numpy.random.Generator, optional
            By default it follows from the seed of the comparison.

        Returns
        -------
        xarray.DataArray
            With dimensions chain, draw, time and series.
        """
        design, horizon = self._record.design, check_count("horizon", horizon)
        shape = (check_count("chains", chains), check_count("draws", draws))
        check_result_size(
            "The forecast", chains * draws * horizon * design.n, "Shorten it, or use fewer draws."
        )
        rng = make_rng(self._seed if random_seed is None else random_seed)
        choices = np.full(shape, self.best * len(self._designs) + self._best_alternative(self.best))
        if average:
            choices = rng.choice(self._shares.size, shape, p=self._joint().ravel())
        lengths = {"draws": draws, "chains": chains}
        mixed = mix_models(self._record, choices, lambda *m: read_draws(self._fit(*m, **lengths)))
        return forecast_draws(mixed, horizon, data, exog, exog_coint, dates, conditions, rng)

    def to_netcdf(self, path: str | PathLike[str]) -> None:
        """Save the table with its data, specification, prior and seed. Fits are made again."""
        self._dataset().to_netcdf(path, group="constant_data", engine="h5netcdf")

    @classmethod
    def from_netcdf(cls, path: str | PathLike[str]) -> "RankComparison":
        """Open a comparison saved by `to_netcdf`, on either stack."""
        saved = read_groups(path).get("constant_data", xr.Dataset())
        if SPECIFICATION not in saved or "probability" not in saved:
            raise ValueError(
                f"{path} is not a saved rank comparison. Open a fit with az.from_netcdf, and an "
                "analysis with Analysis.from_netcdf."
            )
        return cls._from_dataset(saved)

    def _dataset(self) -> xr.Dataset:
        saved = record_dataset(self._record).assign(
            {name: ("rank", self.table[name].sort_index().to_numpy()) for name in _COLUMNS}
            | {"share": (("rank", "model"), self._shares)}
        )
        return saved.assign_attrs(self._error(), seed=self._seed)

    @classmethod
    def _from_dataset(cls, saved: xr.Dataset) -> "RankComparison":
        record = read_record(saved)
        index = pd.RangeIndex(saved.sizes["rank"], name="rank")
        table = pd.DataFrame({name: saved[name].to_numpy() for name in _COLUMNS}, index)
        if PROBABILITY_ERROR in saved.attrs:
            table.attrs[PROBABILITY_ERROR] = float(saved.attrs[PROBABILITY_ERROR])
        shares = saved["share"].to_numpy() if "share" in saved else np.ones((len(table), 1))
        return cls(record, table, shares, int(saved.attrs["seed"]), True)

    def __repr__(self) -> str:
        table = self._formatted().to_string(index=False)
        return "\n".join([self._heading(), table, *self._notes()])

    def _repr_html_(self) -> str:
        texts = [self._heading(), *self._notes()]
        first, *notes = (f"<p>{html.escape(text)}</p>" for text in texts)
        return "".join([first, self._formatted().to_html(index=False), *notes])

    def _heading(self) -> str:
        design = self._record.design
        return (
            f"Cointegration rank of {', '.join(design.table.names)} (lags={design.lags}, "
            f"{design.t:,} usable rows): {self.best} is the most probable"
        )

    def _notes(self) -> list[str]:
        notes = [self._record.prior.describe(self._record.design)] + [
            f"With {self._record.design.latent_parts[0].label}, the probabilities have a Monte "
            f"Carlo error {f'of up to {error:.3f}' if error >= 0.001 else 'under 0.001'}."
            for error in self._error().values()
        ]
        return [note for note in [*self._choices(), *notes] if note]

    def _choices(self) -> list[str]:
        """What the evidence says of each option that was left to it."""
        design, models, sentences = self._record.design, self.models, []
        if "deterministic" in design.undecided:
            chance = models["probability"][models["deterministic"] == "restricted_trend"].sum()
            sentences.append(
                f"If there are relations, they have a trend with probability {chance:.2f}."
            )
        if "seasons" in design.undecided and design.seasons:
            chance = models["probability"][models["seasons"].notna()].sum()
            sentences.append(f"There are {design.seasons} seasons with probability {chance:.2f}.")
        return sentences

    def _joint(self) -> np.ndarray:
        """The posterior by rank and alternative."""
        return self.table["probability"].sort_index().to_numpy()[:, None] * self._shares  # type: ignore[no-any-return]

    def _error(self) -> dict[str, float]:
        """The largest error of a probability, where it does not follow from the table."""
        return {key: value for key, value in self.table.attrs.items() if key == PROBABILITY_ERROR}

    def _formatted(self) -> pd.DataFrame:
        known = {name: form for name, form in _COLUMNS.items() if self.table[name].notna().any()}
        columns = {name: self.table[name].map(form.format) for name, form in known.items()}
        return pd.DataFrame(columns).reset_index()


def _shape(value: Any) -> Any:
    return dict(value.sizes) if isinstance(value, xr.Dataset) else value.shape
