"""What is known about the errors of parameters that have been estimated."""

from typing import Any, NamedTuple

import numpy as np

from hmjax.errors import listing
from hmjax.model.labels import is_among
from hmjax.smm.inference.bands import uncertainty_frame


class Uncertainty(NamedTuple):
    """Each array has an entry for each of `names` along its last axis."""

    names: tuple[str, ...]
    estimated: tuple[str, ...]  # those of them that one estimate moved; the rest came before it
    covariance: np.ndarray
    robust_covariance: Any  # if the model misses its targets
    flat_directions: np.ndarray
    intervals: np.ndarray  # the lower ends and the upper, less the estimates
    profile_ends: np.ndarray  # the points at which profiles met their cut-offs, less the estimates
    meaning: str
    at_bound: tuple[str, ...] = ()
    caveats: tuple[str, ...] = ()
    moment_covariance: Any = None  # if the estimate took it from the model's simulations

    @classmethod
    def of(cls, names: tuple[str, ...], covariance: np.ndarray, meaning: str) -> "Uncertainty":
        none, anywhere = np.zeros((0, len(names))), np.outer([-np.inf, np.inf], [1] * len(names))
        return cls(names, (), covariance, None, none, anywhere, none, meaning)

    @property
    def notices(self) -> list[str]:
        """For a result whose bands come from this."""
        certain = [each for each in self.at_bound if not self._moves(each)]
        held = [f"The bands treat {listing(certain)}, estimated on a bound, as certain."]
        return held * bool(certain) + [f"Of the estimate: {each}" for each in self.caveats]

    def _moves(self, name: str) -> bool:
        return bool(self.profile_ends[:, self.names.index(name)].any())

    def frame(self, values: np.ndarray) -> np.ndarray:
        """Independent moves of a standard error from these values, one a column."""
        if not self.names:
            return np.zeros((0, 0))
        return uncertainty_frame(self.covariance, self.flat_directions, values)

    def given(self, held: frozenset[str]) -> "Uncertainty":
        """A parameter that the user sets is certain."""
        kept = np.array([not is_among(name, held) for name in self.names], bool)
        both, robust = np.outer(kept, kept), self.robust_covariance
        return self._replace(
            covariance=self.covariance * both,
            robust_covariance=None if robust is None else robust * both,
            flat_directions=self.flat_directions * kept,
            profile_ends=self.profile_ends * kept,
        )

    def joined(self, other: "Uncertainty") -> "Uncertainty":
        """With those parameters of an independent estimate that this one does not have."""
        new = np.array([name not in self.names for name in other.names], bool)
        if not (count := int(new.sum())):
            return self

        def square(own: np.ndarray) -> np.ndarray:
            both = np.pad(own, (0, count))
            both[-count:, -count:] = other.covariance[np.ix_(new, new)]
            return both

        robust, wider = self.robust_covariance, ((0, 0), (0, count))
        return self._replace(
            names=(*self.names, *(name for name in other.names if name not in self.names)),
            covariance=square(self.covariance),
            robust_covariance=None if robust is None else square(robust),
            flat_directions=np.pad(self.flat_directions, wider),
            intervals=np.hstack([self.intervals, other.intervals[:, new]]),
            profile_ends=np.pad(self.profile_ends, wider),
        )
