"""How far numbers may be from those that were saved, judging by their digits."""

import numpy as np

MOST_DIGITS = 14  # a float's further digits are lost in arithmetic
FEWEST_DIGITS = 3  # nobody saves fewer: 0.9 was typed, and means 0.900
ZEROS_OF_EXACT = 2  # so many zeros at the end are seldom left by rounding


def rounding_errors(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Half a unit in each value's last place, and which of the values seem to be exact.

    A table is saved to some significant digits or to some decimals. Its longest numbers show which.
    """
    sizes, zero = np.abs(values), values == 0
    if zero.all():
        return sizes, zero
    sizes = np.where(zero, sizes.max(), sizes)
    first = np.floor(np.log10(sizes) + 10.0**-MOST_DIGITS)
    mantissas = np.rint(sizes / 10**first * 10 ** (MOST_DIGITS - 1)).astype(np.int64)
    digits = MOST_DIGITS - sum(mantissas % 10**power == 0 for power in range(1, MOST_DIGITS))
    last = first - digits + 1
    saved = first - max(np.max(digits), FEWEST_DIGITS) + 1
    if saved.max() - last.min() < ZEROS_OF_EXACT:  # large and small numbers end at one decimal
        saved = np.maximum(saved, min(last.min(), saved.max()))
    exact = zero | (last - saved >= ZEROS_OF_EXACT)
    errors = 10 ** np.select([zero, exact], [saved.min(), saved], last) / 2
    single = np.finfo(np.float32)
    if sizes.max() < single.max and np.array_equal(values, values.astype(np.float32)):
        errors = np.maximum(errors, single.eps * np.abs(values))
    return errors, exact
