"""What the moments can and cannot tell apart, in numbers and in words."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np

from hmjax.errors import listing

UNIDENTIFIED = 1e-7  # singular values, beside the largest, with columns of unit length
WEAK = 1e-3
NO_EFFECT = 1e-10
INVOLVED = 1e-4  # a parameter's share in an unidentified direction
PROMINENT = 0.25  # and in a weak one, beside the largest share
PARALLEL = 1e-12


def _balanced(slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Column lengths, singular values and directions, with 0 for the values of flat directions.

    `slopes` are in standard errors, over large moves of the parameters. All moments that move by a
    standard error or more count alike, so that a very precise one cannot hide the others.
    """
    rows = slopes / np.maximum(np.linalg.norm(slopes, axis=1), 1.0)[:, None]
    lengths = np.linalg.norm(rows, axis=0)
    return _decomposed(rows * (lengths > NO_EFFECT * np.max(lengths, initial=0)), UNIDENTIFIED)


def _decomposed(slopes: np.ndarray, flat: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    lengths = np.linalg.norm(slopes, axis=0)
    lengths = np.where(lengths > 0, lengths, 1.0)
    padding = np.zeros((max(0, slopes.shape[1] - len(slopes)), slopes.shape[1]))
    _, values, directions = np.linalg.svd(np.vstack([slopes / lengths, padding]), False)
    return lengths, np.where(values > flat * np.max(values, initial=0), values, 0.0), directions


def live_directions(slopes: np.ndarray) -> np.ndarray:
    """An orthonormal basis, in columns, of the moves at right angles to all that change nothing."""
    lengths, values, directions = _balanced(slopes)
    flat = directions[values == 0] / lengths
    if not len(flat):
        return np.eye(len(lengths))
    return np.linalg.qr(flat.T, mode="complete")[0][:, len(flat) :]


@dataclass(frozen=True)
class Identification:
    """The singular values and directions of the balanced Jacobian, columns scaled to one."""

    lengths: np.ndarray
    singular_values: np.ndarray
    directions: np.ndarray  # one a row
    slopes: np.ndarray  # of the residuals, in natural units

    @classmethod
    def of(cls, slopes: np.ndarray, sizes: np.ndarray) -> "Identification":
        """`sizes` are large moves of the parameters, over a standard error of the residuals."""
        lengths, values, directions = _balanced(slopes * sizes)
        return cls(lengths / sizes, values, directions, slopes)

    @property
    def rank(self) -> int:
        return int(np.count_nonzero(self.singular_values))

    @cached_property
    def basis(self) -> np.ndarray:
        """Moves, in natural units and one a column, that span what the moments identify."""
        if self.rank == len(self.lengths):
            return np.diag(1 / self.lengths)
        return self.directions[: self.rank].T / self.lengths[:, None]

    @cached_property
    def pseudo_inverse(self) -> np.ndarray:
        # Householder's QR is accurate for rows of any size, if the largest come first.
        slopes = self.slopes @ self.basis
        order = np.argsort(-np.abs(slopes).max(axis=1, initial=0))
        orthogonal, triangle = np.linalg.qr(slopes[order])
        return self.basis @ np.linalg.solve(triangle, orthogonal.T[:, np.argsort(order)])

    @cached_property
    def condition_number(self) -> float:
        """Of the weighted Jacobian, with columns scaled to one."""
        values = _decomposed(self.slopes, 0.0)[1]
        return float(values[0] / values[-1]) if self.singular_values[-1] and values[-1] else np.inf

    @property
    def identified(self) -> np.ndarray:
        return np.linalg.norm(self.directions[self.rank :], axis=0) < INVOLVED

    @property
    def flat_directions(self) -> np.ndarray:
        """Moves, in natural units and one a row, that change no moment."""
        return self._separate_flat_directions() / self.lengths

    def _separate_flat_directions(self) -> np.ndarray:
        # The SVD mixes unrelated flat directions; elimination pulls them apart again.
        flat = self.directions[self.rank :]
        if not len(flat):
            return flat
        from scipy.linalg import qr  # slow to import, and seldom needed

        pivots = qr(flat, pivoting=True, mode="r")[1][: len(flat)]
        flat = np.linalg.solve(flat[:, pivots], flat)
        return np.where(np.abs(flat) >= INVOLVED, flat, 0.0)

    def unidentified_in_words(self, names: Sequence[str]) -> list[str]:
        sentences = []
        for direction in self._separate_flat_directions():
            involved = list(compress(names, direction))
            cause = (
                "move together without changing any moment, so they are"
                if len(involved) > 1
                else "changes no moment, so it is"
            )
            sentences.append(
                f"{listing(involved)} {cause} unidentified. "
                f"Fix {involved[-1]}, or add a moment that responds to it."
            )
        return sentences

    def weak_in_words(self, names: Sequence[str]) -> list[str]:
        sentences = []
        for value, direction in zip(self.singular_values, self.directions, strict=True):
            if 0 < value < WEAK * self.singular_values[0] and self.condition_number > 1 / WEAK:
                prominent = np.abs(direction) >= PROMINENT * np.abs(direction).max()
                involved = list(compress(names, prominent))
                sentences.append(
                    f"{listing(involved)} move together and are weakly identified: the moments "
                    f"respond {self.singular_values[0] / value:,.0f} times less to that "
                    "combination than to the best identified one."
                )
        return sentences


def redundant_moments(
    slopes: np.ndarray, model: np.ndarray, names: Sequence[str]
) -> tuple[list[str], list[list[str]]]:
    """Moments that respond to no parameter, and groups that the model computes alike.

    `slopes` is the moments' Jacobian over large moves of the parameters, `model` their values.
    """
    lengths = np.linalg.norm(slopes, axis=1)
    live = lengths > NO_EFFECT * np.abs(model)
    rows = slopes / np.where(live, lengths, np.inf)[:, None]
    columns = np.linalg.norm(rows, axis=0)
    rows = rows / np.where(columns > NO_EFFECT, columns, np.inf)
    rows /= np.where(live, np.linalg.norm(rows, axis=1), 1.0)[:, None]
    alike = rows @ rows.T > 1 - PARALLEL
    for values in (model, lengths):
        alike &= np.isclose(values, values[:, None], rtol=PARALLEL, atol=0)
    groups = {tuple(np.flatnonzero(row).tolist()) for row in alike if row.sum() > 1}
    constant = list(compress(names, ~live))
    return constant, [[names[position] for position in group] for group in sorted(groups)]
