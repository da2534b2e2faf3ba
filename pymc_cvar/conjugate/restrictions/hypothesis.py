"""A restriction checked against one model: its matrices, and how its relations are reported."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from pymc_cvar.conjugate.restrictions.restriction import (
    Restriction,
    as_columns,
    restriction_to_json,
)
from pymc_cvar.conjugate.restrictions.spans import (
    beyond,
    choose_pivots,
    combinations_inside,
    independent,
    typical,
)
from pymc_cvar.design.regression import Design
from pymc_cvar.guards.checks import warn
from pymc_cvar.guards.phrases import counted, listing, quoted

# A relation's first vector is judged by the 1% of draws in which it weighs least.
_TAIL, _CLEAR_GAIN = 0.01, 4.0


class RelationGroup(NamedTuple):
    """Relations ``members`` are ``basis @ [I; φ]``, and their space is uniform beside ``given``."""

    members: list[int]
    basis: np.ndarray
    given: list[int]


@dataclass(frozen=True, eq=False)
class Hypothesis:
    """Relation i is ``spans[i] @ [1, φ]``. α is ``adjustment @ ψ``, unless that is None.

    The relations ``free`` have no span of their own: together they range over all that
    ``allowed`` leaves beside the others, and their spans only say how they are reported.
    ``pivots`` are one row of β for each relation. Their block is invertible, but need not be I.
    """

    design: Design
    spans: tuple[np.ndarray, ...]
    free: tuple[int, ...]
    allowed: np.ndarray
    adjustment: np.ndarray | None
    pivots: tuple[int, ...]

    @classmethod
    def of(cls, restriction: Restriction, design: Design, rank: int) -> "Hypothesis":
        plain = restriction_to_json(restriction)
        own, span = _read_relations(plain, design, rank)
        spans, allowed, pivots = _complete(own, span, design)
        _check_identified(own, spans, _scale(design))
        free = tuple(i for i, vectors in enumerate(own) if vectors is None)
        return cls(design, spans, free, allowed, _read_adjustment(plain, design, rank), pivots)

    @property
    def own_spans(self) -> list[np.ndarray]:
        return [span for i, span in enumerate(self.spans) if i not in self.free]

    @property
    def groups(self) -> list[RelationGroup]:
        """The prior of β, one factor after another."""
        free, spans = list(self._known_as_free().free), self.spans
        own = [i for i in range(len(spans)) if i not in free]
        groups = [RelationGroup([i], spans[i], []) for i in own]
        if free:
            basis = np.column_stack([*(spans[i][:, 0] for i in free), spans[free[0]][:, 1:]])
            groups.append(RelationGroup(free, basis, own))
        return groups

    def with_hidden(self, count: int) -> "Hypothesis":
        """For a prior with hidden terms, whose weights are free in every relation."""
        same = self._known_as_free()
        spans = tuple(block_diag(span, np.eye(count)) for span in same.spans)
        return replace(same, spans=spans, allowed=block_diag(same.allowed, np.eye(count)))

    def _known_as_free(self) -> "Hypothesis":
        """If all the relations are known, then any relations in their span are the known ones."""
        if self.free or not self.spans or any(span.shape[1] > 1 for span in self.spans):
            return self
        every = tuple(range(len(self.spans)))
        return replace(self, allowed=np.column_stack(self.spans), free=every)

    def as_written(self, beta: np.ndarray) -> np.ndarray:
        """The basis that the user wrote, for one β or a stack, from any basis of its space.

        The rows of any hidden terms follow the others into that basis.
        """
        scale, q, rows = _scale(self.design), self.design.q, list(self.pivots)
        frames, written = np.linalg.qr(scale * beta[..., :q, :])[0], np.empty(beta.shape)
        for i, span in enumerate(self.spans):
            outside = scale * span - frames @ (frames.mT @ (scale * span))
            basis, triangle = np.linalg.qr(outside[..., 1:])
            weights = np.linalg.solve(triangle, basis.mT @ outside[..., :1])
            written[..., :q, i] = span[:, 0] - (span[:, 1:] @ weights)[..., 0]
        if beta.shape[-2] > q:
            change = np.linalg.solve(beta[..., rows, :], written[..., rows, :])
            written[..., q:, :] = beta[..., q:, :] @ change
        return written

    def is_written(self, beta: np.ndarray) -> bool:
        """Whether one β has that form, which a renormalised result has lost."""
        return np.allclose(self.as_written(beta), beta, 1e-6, 1e-12 * np.abs(beta).max(initial=0))

    def doubt(self, beta: np.ndarray) -> str | None:
        """What to tell the user, if a relation has weight one on a vector that hardly enters it."""
        design, scale = self.design, _scale(self.design)
        for i, span in enumerate(self.spans):
            sizes = np.linalg.norm(design.Y.std(axis=0)[:, None] * span[: design.n], axis=0)
            if sizes[0] == 0:
                continue
            vectors = scale * beta[..., i].reshape(-1, design.q).T
            lengths = np.linalg.norm(scale * span, axis=0)
            weights = np.linalg.lstsq(scale * span / lengths, vectors)[0]
            shares = np.abs(weights.T) * sizes / lengths
            shares /= np.linalg.norm(shares, axis=1, keepdims=True)
            tails = np.quantile(shares, _TAIL, axis=0)
            if _CLEAR_GAIN * tails[0] < min(np.median(shares[:, 0]), tails.max()):
                poor, better = (_text(span[:, j], design.z_names) for j in (0, tails.argmax()))
                return (
                    f"ec{i + 1} has weight one on {poor}, which may hardly enter it, so beta is "
                    f"wild. Put {better} first for it, or without a refit call renormalize(idata)."
                )
        return None


def warn_of_omitted_terms(restriction: Restriction, design: Design, label: str = "") -> None:
    """A term inside the relations that no vector mentions is set to zero, seldom on purpose."""
    plain = restriction_to_json(restriction)
    groups = [plain.get("known"), plain.get("span"), *plain.get("each", ())]
    vectors = [vector for group in groups if group for vector in group]
    # A matrix has a row for every term.
    if not vectors or not all(isinstance(vector, dict) for vector in vectors):
        return
    terms = design.z_names[design.n :]
    if omitted := [term for term in terms if not any(term in vector for vector in vectors)]:
        warn(
            f"No vector of the restriction{label} mentions {quoted(omitted)}, so that weight is "
            f"zero in every restricted relation. To leave it free, list {omitted[0]!r} as a "
            f"further vector in span= or each=. If you mean zero, give it the weight 0."
        )


def _scale(design: Design) -> np.ndarray:
    """The size of each term. Ranks are judged on these, where no huge level hides a difference."""
    z = slice(design.m, design.m + design.q)
    return np.linalg.norm(design.factor[z, z], axis=0)[:, None]


def _read_relations(
    plain: dict[str, Any], design: Design, rank: int
) -> tuple[list[np.ndarray | None], np.ndarray | None]:
    """The span of each relation, None where it has none of its own; and the span of them all."""
    scale = _scale(design)

    def read(role: str, vectors: Any) -> np.ndarray:
        matrix = as_columns(role, vectors, design.z_names, "the relations")
        return matrix if role == "known" else matrix[:, independent(scale * matrix)]

    known = read("known", plain.get("known", []))
    span = read("span", plain["span"]) if "span" in plain else None
    count = known.shape[1]
    if count > rank:
        raise ValueError(
            f"{count} known relation(s) need a rank of at least that; got rank {rank}."
        )
    if len(independent(scale * known)) < count:
        raise ValueError("The known vectors are linearly dependent: drop one.")
    each = plain.get("each", [None] * (rank - count))
    if count + len(each) != rank:
        raise ValueError(
            f"each needs one item for each relation that is not known: {rank - count} at rank "
            f"{rank}; got {len(each)}. An item is a list of vectors, or None for a free relation."
        )

    own: list[np.ndarray | None] = [vector[:, None] for vector in known.T]
    for i, vectors in enumerate(each):
        matrix = None if vectors is None else read(f"each[{i}]", vectors)
        if matrix is not None and matrix.shape[1] == 0:
            raise ValueError(f"each[{i}] has no vector. Write None for a free relation.")
        if matrix is not None and span is not None and beyond(scale * span, scale * matrix):
            weights = combinations_inside(scale * matrix, scale * span)
            if not weights[0].any():
                raise ValueError(
                    f"No combination of each[{i}] with weight on its first vector lies in span=. "
                    "Widen span=, or leave it out."
                )
            matrix = matrix @ weights
        own.append(matrix)
    return own, span


def _complete(
    own: list[np.ndarray | None], span: np.ndarray | None, design: Design
) -> tuple[tuple[np.ndarray, ...], np.ndarray, tuple[int, ...]]:
    """Spans for the free relations too, a basis of all that is allowed, and the pivots."""
    scale, q = _scale(design), design.q
    order = sorted(range(len(own)), key=lambda i: own[i] is None)
    spans = [vectors for vectors in own if vectors is not None]
    members = typical([scale * vectors for vectors in spans], q)
    if len(kept := beyond(members[:, :0], members)) < len(spans):
        raise _not_identified(order[min(set(range(len(spans))) - set(kept))], [])

    def pivots() -> list[int]:
        preferences = [_by_prominence(vectors[:, 0], design.n) for vectors in spans]
        return choose_pivots(typical([scale * vectors for vectors in spans], q), preferences)

    spare = np.delete(np.eye(q), pivots(), axis=1) if span is None else span
    spare, wanted = spare[:, beyond(members, scale * spare)], len(own) - len(spans)
    if spare.shape[1] < wanted:
        raise ValueError(
            f"The restriction allows {len(spans) + spare.shape[1]} independent vector(s), too few "
            f"for rank {len(own)}. Lower the rank or add to span=."
        )
    allowed = np.column_stack([*spans, spare])
    spans += [np.column_stack([spare[:, i], spare[:, wanted:]]) for i in range(wanted)]
    places, rows = np.argsort(order), pivots()
    allowed = allowed[:, independent(scale * allowed)]
    return tuple(spans[i] for i in places), allowed, tuple(rows[i] for i in places)


def _by_prominence(vector: np.ndarray, n: int) -> list[int]:
    """Rows in the order in which a reader would solve a relation for them."""
    ranks = [(i >= n, weight != 1, weight <= 0, weight == 0) for i, weight in enumerate(vector)]
    return sorted(range(len(vector)), key=ranks.__getitem__)


def _check_identified(
    own: list[np.ndarray | None], spans: tuple[np.ndarray, ...], scale: np.ndarray
) -> None:
    """Johansen's (1995) rank condition: no combination of the other relations is in one's span."""
    members = typical([scale * span for span in spans], len(scale))
    for i, span in enumerate(own):
        if span is None:
            continue
        others = [j for j in range(len(own)) if j != i]
        if len(beyond(scale * span, members[:, others])) == len(others):
            continue
        for j in others[::-1]:
            rest = [k for k in others if k != j]
            if len(beyond(scale * span, members[:, rest])) < len(rest):
                others = rest
        raise _not_identified(i, others)


def _not_identified(relation: int, culprits: list[int]) -> ValueError:
    names = listing([f"ec{j + 1}" for j in culprits]) or "the other relations"
    mixed = names if len(culprits) == 1 else f"a combination of {names}"
    return ValueError(
        f"Relation {relation + 1} (ec{relation + 1}) is not identified: {mixed} also lies in its "
        "span, so Johansen's rank condition fails. Take a vector out of its list in each=, or use "
        "span= for what the relations have in common."
    )


def _read_adjustment(plain: dict[str, Any], design: Design, rank: int) -> np.ndarray | None:
    """A in α = Aψ, with independent columns; None where it restricts nothing."""
    names, scale = design.table.names, 1 / np.linalg.norm(design.Y, axis=0)[:, None]
    still = plain.get("weakly_exogenous", [])
    if unknown := [name for name in still if name not in names]:
        raise ValueError(
            f"weakly_exogenous names {quoted(unknown)}, but the series are {quoted(names)}."
        )
    moving = np.array([name not in still for name in names])
    basis = np.eye(design.n)[:, moving]
    if "alpha_span" in plain:
        vectors = as_columns("alpha_span", plain["alpha_span"], names, "the rows of alpha")
        vectors = vectors[:, independent(scale * vectors)]
        basis = moving[:, None] * (vectors @ combinations_inside(scale * vectors, basis))
    if basis.shape[1] < rank:
        raise ValueError(
            f"The restriction leaves {counted(basis.shape[1], 'direction')} in which the series "
            f"can adjust, too few for rank {rank}. Lower the rank, name fewer series in "
            "weakly_exogenous=, or add to alpha_span=."
        )
    if rank == 0 or basis.shape[1] == design.n:
        return None
    return basis


def _text(vector: np.ndarray, names: tuple[str, ...]) -> str:
    weights = {name: float(weight) for name, weight in zip(names, vector, strict=True) if weight}
    return repr(next(iter(weights)) if list(weights.values()) == [1] else weights)
