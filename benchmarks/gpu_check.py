"""Compiles the programs of every built-in model and household example for a GPU. `make gpu-check`.

python -m benchmarks.gpu_check [--gpu a100] [JOB ...]
"""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat
from pathlib import Path

import hmjax
from hmjax.models import REGISTRY

EXAMPLES = Path(__file__).parent.parent / "docs" / "examples"
HOUSEHOLDS = ("ageing_estimate", "krusell_smith", "life_cycle", "retirement")
SLOWEST = ("health-rbc", str(EXAMPLES / "ageing_estimate.toml"), "longevity-gap")  # these go first
LEAST_BATCH = {"health-prices": 1024, "longevity-gap": 64}


def checked(job: str, gpu: str) -> tuple[bool, str]:
    hmjax.use_devices("cpu")
    try:
        result = hmjax.check(job, gpu=gpu)
    except hmjax.HmjaxError as error:
        return False, f"{Path(job).stem}: {error}"
    table, seconds = result.tables["gpu"], sum(result.record["seconds"].values())
    large_enough = all(table["batch"][table["batch"] > 1] >= LEAST_BATCH.get(job, 0))
    return (
        large_enough,
        f"{Path(job).stem}, {seconds:.0f} s\n{table.round(1).to_string(index=False)}",
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gpu", default="a100")
    examples = [str(EXAMPLES / f"{name}.toml") for name in HOUSEHOLDS]
    everything = list(dict.fromkeys([*SLOWEST, *examples, *REGISTRY]))
    parser.add_argument("jobs", nargs="*", default=everything)
    arguments, failed = parser.parse_args(), 0
    # Tracing holds Python's lock, so only processes keep two cores busy.
    with ProcessPoolExecutor(
        2, multiprocessing.get_context("spawn"), max_tasks_per_child=1
    ) as pool:
        for passed, text in pool.map(checked, arguments.jobs, repeat(arguments.gpu)):
            print(text + "\nFAILED" * (not passed), end="\n\n", flush=True)
            failed += not passed
    return int(failed > 0)


if __name__ == "__main__":
    raise SystemExit(main())
