"""Differentiable structural estimation in JAX."""

import os
import sys

__version__ = "0.1.0"

# Every result needs float64, but importing JAX here would slow `hmjax --help`.
if "jax" in sys.modules:
    sys.modules["jax"].config.update("jax_enable_x64", True)
else:
    os.environ["JAX_ENABLE_X64"] = "1"
