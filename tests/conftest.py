from pathlib import Path

import pytest
from hypothesis import settings

import hmjax  # noqa: F401  (turns float64 on before any test imports JAX)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT / "tests" / "reference"


@pytest.fixture(scope="session")
def third_party():
    """Finds a file that may not be redistributed, beside the checkout, or skips the test."""

    def find(name):
        path = ROOT.parent / "shared" / name
        if not path.exists():
            pytest.skip(f"{name} is a third-party file that is not distributed with hmjax")
        return path

    return find
