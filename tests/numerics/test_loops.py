import contextlib

import numpy as np
import pytest
from jax import lax

from hmjax.numerics import loops

ROWS = np.random.default_rng(0).standard_normal((2, 3, 17))


@pytest.mark.parametrize("device", [contextlib.nullcontext, loops.as_on_gpu], ids=["cpu", "gpu"])
@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize(
    ("combine", "theirs"), [(lax.add, np.add), (lax.max, np.maximum), (lax.min, np.minimum)]
)
def test_running_results_are_numpys(combine, theirs, step, device):
    with device():
        found = loops.running(combine, ROWS, reverse=step < 0)
    np.testing.assert_allclose(found, theirs.accumulate(ROWS[..., ::step], -1)[..., ::step])
