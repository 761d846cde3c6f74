"""A covariance or weighting matrix from a file, checked."""

import numpy as np

from hmjax.data.rounding import rounding_errors
from hmjax.errors import InputError
from hmjax.jobs.inputs import Inputs
from hmjax.jobs.sources import FileSource
from hmjax.jobs.targets import Targets
from hmjax.model import Axis, Domain
from hmjax.smm.objective import covariance

ASYMMETRY = 1e-6
MOST_ASYMMETRY = 1e-3  # an asymmetry this small, beside the entries, leaves the J-test as it is


def read_matrix(use: str, source: FileSource, targets: Targets, inputs: Inputs) -> np.ndarray:
    if source.file is None:
        raise InputError(f"{use} needs a `file`.")
    names = targets.names
    matrix = inputs.read(use, source, (Axis("moment", names),) * 2, Domain())

    def refuse(faults: np.ndarray, problem: str) -> None:
        if faults.any():
            row, column = np.argwhere(faults)[0]
            raise InputError(
                f"{source.file}: the entry for {names[row]}, {names[column]} {problem}."
            )

    refuse(np.isnan(matrix), "is missing. Label its rows and columns with the moments' names")
    factor = source.factor or 1.0
    errors, exact = rounding_errors(matrix / factor)
    errors *= abs(factor)
    sizes = np.outer(*[np.sqrt(np.abs(np.diag(matrix)))] * 2)
    allowed = np.clip(errors + errors.T, ASYMMETRY * sizes, MOST_ASYMMETRY * sizes)
    refuse(
        np.abs(matrix - matrix.T) > allowed,
        "differs from its mirror image. Make the matrix symmetric",
    )
    matrix = covariance.without_rounding((matrix + matrix.T) / 2, errors, exact)
    if not covariance.is_positive_semidefinite(matrix):
        raise InputError(
            f"{source.file}: the matrix is not positive semidefinite. "
            "Check its entries, or save it with more digits."
        )
    return matrix
