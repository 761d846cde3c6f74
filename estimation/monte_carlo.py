"""Do the intervals and the J-test have their stated rates on health-prices?

The model's own moments at its estimates are the truth. Each replication adds independent normal
noise to them and estimates all seven parameters again.

    python estimation/monte_carlo.py [--replications 600] [--noise 1.0] [--out DIR]
"""

import argparse

import hmjax


def main() -> None:
    parser = argparse.ArgumentParser(description="A Monte Carlo study of hmjax's inference.")
    parser.add_argument("--replications", type=int, default=600)
    parser.add_argument("--noise", type=float, default=1.0, help="in units of the job's scales")
    parser.add_argument("--out", default=True, help="the run folder; default: a new one in runs/")
    arguments = parser.parse_args()

    built_in = hmjax.load("health-prices").resolved()["targets"]
    noisy = {
        name: {"std_error": arguments.noise * target["scale"]}
        for name, target in built_in.items()
        if target["weight"]
    }
    job = hmjax.load("health-prices", targets=noisy, estimate={"weighting": "optimal"})
    print(hmjax.monte_carlo(job, arguments.out, replications=arguments.replications, progress=True))


if __name__ == "__main__":
    main()
