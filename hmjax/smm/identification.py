"""What the moments can and cannot tell apart, in numbers and in words."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
from scipy.linalg import qr

UNIDENTIFIED = 1e-7  # singular values, beside the largest, with columns of unit length
WEAK = 1e-3
NO_EFFECT = 1e-10
INVOLVED = 1e-4  # a parameter's share in an unidentified direction
PROMINENT = 0.25  # and in a weak one, beside the largest share
PARALLEL = 1e-12


def listing(names: Sequence[str]) -> str:
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"


@dataclass(frozen=True)
class Identification:
    """The singular values and directions of the residuals' Jacobian, columns scaled to one."""

    lengths: np.ndarray
    singular_values: np.ndarray
    directions: np.ndarray  # one a row
    pseudo_inverse: np.ndarray  # in natural units

    @classmethod
    def of(cls, slopes: np.ndarray, sizes: np.ndarray) -> "Identification":
        """`sizes` are large moves of the parameters; they tell a small column from noise."""
        lengths = np.linalg.norm(slopes, axis=0)
        live = lengths * sizes > NO_EFFECT * np.max(lengths * sizes, initial=0)
        lengths = np.where(live, lengths, 1 / sizes)
        padding = np.zeros((max(0, slopes.shape[1] - len(slopes)), slopes.shape[1]))
        scaled = np.vstack([live * slopes / lengths, padding])
        left, values, directions = np.linalg.svd(scaled, full_matrices=False)
        values = np.where(values > UNIDENTIFIED * np.max(values, initial=0), values, 0.0)
        kept = values > 0
        inverse = directions[kept].T / values[kept] @ left[: len(slopes), kept].T
        return cls(lengths, values, directions, inverse / lengths[:, None])

    @property
    def rank(self) -> int:
        return int(np.count_nonzero(self.singular_values))

    @property
    def condition_number(self) -> float:
        smallest = self.singular_values[-1]
        return float(self.singular_values[0] / smallest) if smallest else np.inf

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
            if 0 < value < WEAK * self.singular_values[0]:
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
    """Moments that respond to no parameter, and groups whose members repeat each other.

    `slopes` is the moments' Jacobian over large moves of the parameters, `model` their values.
    """
    lengths = np.linalg.norm(slopes, axis=1)
    live = lengths > NO_EFFECT * np.abs(model)
    rows = slopes / np.where(live, lengths, np.inf)[:, None]
    columns = np.linalg.norm(rows, axis=0)
    rows = rows / np.where(columns > NO_EFFECT, columns, np.inf)
    rows /= np.where(live, np.linalg.norm(rows, axis=1), 1.0)[:, None]
    alike = np.abs(rows @ rows.T) > 1 - PARALLEL
    if slopes.shape[1] < 2 or np.linalg.matrix_rank(rows, UNIDENTIFIED) < 2:
        # With one direction to move in, all moments are parallel: only true copies count.
        for values in (model, lengths):
            alike &= np.isclose(values, values[:, None], rtol=PARALLEL, atol=0)
    groups = {tuple(np.flatnonzero(row).tolist()) for row in alike if row.sum() > 1}
    constant = list(compress(names, ~live))
    return constant, [[names[position] for position in group] for group in sorted(groups)]
