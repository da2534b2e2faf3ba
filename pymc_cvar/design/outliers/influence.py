"""Warnings for a result that a few outliers, a level shift or a frozen series decide."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pymc_cvar.design.factorisation import triangular_factor
from pymc_cvar.design.outliers import deletion
from pymc_cvar.design.outliers.deletion import Stack, Trials
from pymc_cvar.design.outliers.laplace import LaplaceApproximation
from pymc_cvar.design.outliers.pilot import pilot_design
from pymc_cvar.design.outliers.stretches import Stretches, frozen_stretches, outlying_stretches
from pymc_cvar.design.regression import Design
from pymc_cvar.guards.phrases import counted, listing, row_label

# Robust errors give a frozen series all the weight, long before Gaussian errors notice it.
_FROZEN_SHARE_UNDER_ROBUST_ERRORS = 0.05
_IN_WORDS = {
    2: "a higher rank is likely",
    1: "a relation closes far faster",
    -1: "a relation closes far slower",
    -2: "a lower rank is likely",
}


def influence_warnings(design: Design, of_outliers: bool = True) -> dict[str, str]:
    """A message for each kind of trouble that changes the result: "frozen", and wild "rows"."""
    design = pilot_design(design).plain if design.has_gaps else design
    levels, rows = np.ascontiguousarray(design.table.levels.T), len(design.table.levels)
    members, spans = np.arange(design.n)[None], np.array([[0, rows]])
    stack = Stack(design, levels, members, spans, design.factor[None])
    changes, counts = np.diff(levels)[None], np.array([rows - 1])
    frozen = _of_freezes(stack, frozen_stretches(changes[0].T))
    messages = {"frozen": frozen} if frozen else {}
    if not of_outliers:
        return messages
    if design.breaks:
        changes[..., design.first_row - 1 :][..., design.exact_rows] = 0
    surprises = deletion.surprises_of(design, changes, counts, stack.factors)
    outliers = deletion.unforeseen(stack, outlying_stretches(changes, surprises, counts))
    trials = deletion.deletion_trials(stack, outliers, _refit)
    wild = outlier_warnings(stack, outliers, trials, design.table.names)
    return messages | {"rows": wild[0]} if wild else messages


def _refit(stack: Stack, rows: np.ndarray) -> tuple[LaplaceApproximation, np.ndarray]:
    """Each table is factored afresh, which stays precise whatever the deleted rows held."""
    design, n, results, unsure = stack.design, stack.design.n, [], []
    for members, deleted in zip(stack.members, rows, strict=True):
        if not len(stack.factors):
            design = replace(design, table=replace(design.table, levels=stack.levels[members].T))
        keep = np.ones(design.t, bool)
        keep[deleted[deleted >= 0] - design.first_row] = False
        m, q, t = design.m, design.q, keep.sum()
        if sound := t > m + q + n:
            if keep.all():
                factor = design.factor
            else:
                X, Z = _varying(design.X, keep), _varying(design.Z, keep)
                m, q, factor = (
                    X.shape[1],
                    Z.shape[1],
                    triangular_factor([X, Z, design.Y.compress(keep, 0)]),
                )
            sound = q >= n and factor.diagonal()[-n:].all()
        results.append(
            LaplaceApproximation.of(factor[m:, m:] if sound else np.eye(2 * n), n, np.maximum(t, 1))
        )
        unsure.append(not sound)
    return LaplaceApproximation(*map(np.array, zip(*results, strict=True))), np.array(unsure)


def _varying(block: np.ndarray, keep: np.ndarray) -> np.ndarray:
    """The kept rows, without the dummies that varied only in the others."""
    kept = block.T.compress(keep, axis=1)
    return kept[(kept != kept[:, :1]).any(axis=1) | (block == block[0]).all(axis=0)].T


def _of_freezes(stack: Stack, frozen: Stretches) -> str:
    if not (count := len(frozen.table)):
        return ""
    design, rows = stack.design, deletion.rows_touched(stack, frozen)
    (whole, _), (without, unsure) = _refit(stack, rows[:, :0]), _refit(stack, rows)
    robust = design.error_model.robust
    if unsure[0]:
        effect = "Too few other rows remain to support a result."
    elif change := without.change_from(whole)[0]:
        effect = f"That decides the result: without those rows {_IN_WORDS[change]}."
    elif robust and _share_frozen_alone(design, frozen) > _FROZEN_SHARE_UNDER_ROBUST_ERRORS:
        effect = f"Under errors={design.errors!r} such rows get the most weight."
    else:
        return ""
    _, series, first, last, _ = map(int, frozen.take(np.argmax(frozen.last - frozen.first)))
    others = f", the longest of {count} such stretches" if count > 1 else ""
    return (
        f"{design.table.names[series]!r} is frozen at one value from "
        f"{row_label(design.table.index, first - 1)} to {row_label(design.table.index, last)} "
        f"({counted(last - first + 2, 'row')}{others}). {effect} Mend the data, or leave out the "
        "series or that period. Robust errors do not cure this."
    )


def _share_frozen_alone(design: Design, frozen: Stretches) -> float:
    """Rows in which nothing moves do not count, because robust errors give them no weight."""
    inside = np.zeros(len(design.table.levels), bool)
    for first, last in zip(frozen.first, frozen.last, strict=True):
        inside[first : last + 1] = True
    return float((inside[design.first_row :] & design.Y.any(axis=1)).mean())


def outlier_warnings(
    stack: Stack, outliers: Stretches, trials: Iterable[Trials], names: tuple[str, ...]
) -> dict[int, str]:
    """By table, for those that a trial shows to be decided. ``names`` are those of the levels."""
    messages: dict[int, str] = {}
    for kind, stretches, change, unsure in trials:
        for trial in np.flatnonzero(change * ~unsure):
            if (table := int(outliers.table[stretches[trial]])) not in messages:
                own = np.flatnonzero(outliers.table == table)
                culprits = outliers.take(own if kind == "all" else stretches[[trial]])
                messages[table] = _of_outliers(stack, culprits, names, kind, change[trial])
        if len(messages) == len(stack.members):
            break
    return messages


def _of_outliers(
    stack: Stack, culprits: Stretches, names: tuple[str, ...], kind: str, change: int
) -> str:
    verb, places = "jumps to a new level" if kind == "shift" else "moves wildly", []
    columns = stack.members[culprits.table, culprits.series]
    for j, row in zip(columns, deletion.largest_steps(stack, culprits), strict=True):
        label, values = row_label(stack.design.table.index, row), stack.levels[j]
        move = f"from {values[row - 1]:.6g} to {values[row]:.6g}"
        places.append(f"{names[j]!r} {verb} at {label} ({move})")
    effect = _IN_WORDS[change]
    if kind == "shift":
        date = label.removeprefix("row ") if label.startswith("row ") else repr(label)
        return (
            f"{places[0]}, and that decides the result: with the jump taken out {effect}. If it "
            f"is a split or a new definition, mend the data or pass breaks=[{date}] (for a split, "
            "on log prices). Robust errors do not cure this."
        )
    return (
        f"{listing(places)}. These few rows decide the result: without them {effect}. Mend the "
        "data if they are wrong, or pass errors='student' or errors='stochastic_volatility', "
        "which discount such rows."
    )
