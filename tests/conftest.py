import os
from pathlib import Path

import pytest
from hypothesis import settings

import hmjax

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT / "tests" / "reference"

# Workers and subprocesses share compiled programs, apart from the user's own cache.
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(ROOT / ".pytest_cache" / "compiled"))
os.environ["JAX_NUM_CPU_DEVICES"] = "2"
# Unoptimised machine code compiles in less than half the time, and compiling is most of the suite.
os.environ["JAX_DISABLE_MOST_OPTIMIZATIONS"] = "1"
hmjax.use_devices("cpu")

OPTIMISED = {"test_health_rbc", "test_longevity_gap"}  # these run for longer than they compile


@pytest.fixture(scope="module", autouse=True)
def optimisation(request):
    import jax

    jax.config.update("jax_disable_most_optimizations", request.path.stem not in OPTIMISED)


@pytest.fixture
def cli(capsys):
    """Runs the command line in this process, and returns its status, output and errors."""
    from hmjax.cli import main

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(each) for each in arguments])
        return (stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture(scope="session")
def third_party():
    """Finds a file that may not be redistributed, beside the checkout, or skips the test."""

    def find(name):
        path = ROOT.parent / "shared" / name
        if not path.exists():
            pytest.skip(f"{name} is a third-party file that is not distributed with hmjax")
        return path

    return find


def pytest_collection_modifyitems(items):
    """The files that compile most go first, so that parallel workers end together."""
    items.sort(
        key=lambda item: (item.path.stem != "test_main_job", item.path.parent.name != "models")
    )
