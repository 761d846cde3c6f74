"""Run the benchmarks and print each figure beside its goal."""

import argparse
import dataclasses
import importlib
import json
import sys
from pathlib import Path

import hmjax
from benchmarks.timing import Measurement
from hmjax.runs import devices
from hmjax.runs.record import json_safe

SUITES = (
    "commands", "search", "pools", "grids", "rough", "unknowns", "limits", "health_prices",
    "robustness", "health_rbc", "longevity_gap", "fiscal_projection", "households", "health_risk",
    "micro_data", "gpu_steps",
)  # fmt: skip


def _line(each: Measurement) -> str:
    goal = ""
    for words, limit in (("at least", each.at_least), ("at most", each.at_most)):
        if limit is not None:
            goal += f"  [goal: {words} {limit:g}, {'met' if each.met else 'MISSED'}]"
    return f"  {each.name}: {each.value:.4g} {each.unit}".rstrip() + goal


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="smaller problems, fewer repeats")
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write the figures here")
    parser.add_argument("--only", nargs="+", choices=SUITES, default=SUITES)
    parser.add_argument("--figure", type=Path, metavar="FILE", help="draw loss against time here")
    parser.add_argument("--device", choices=("cpu", "gpu"))
    arguments = parser.parse_args()
    try:
        hmjax.use_devices(arguments.device)
    except hmjax.InputError as error:
        parser.error(str(error))

    record = {"quick": arguments.quick, "device": devices.describe(), "suites": {}}
    print(f"Device: {record['device']}")
    missed = 0
    for name in arguments.only:
        print(name, flush=True)
        extra = {"figure": arguments.figure} if name == "search" else {}
        measured = importlib.import_module(f"benchmarks.{name}").run(arguments.quick, **extra)
        print("\n".join(map(_line, measured)), flush=True)
        missed += sum(not each.met for each in measured)
        record["suites"][name] = [dataclasses.asdict(m) | {"met": m.met} for m in measured]
        if arguments.json:
            arguments.json.write_text(json.dumps(json_safe(record), indent=1) + "\n")
    print(f"{missed} goals missed." if missed else "Every goal was met.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
