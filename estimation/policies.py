"""The three jobs with many unknowns: free profiles, the smoothest taxes and the best cover.

Run from the repository's root:  python -m estimation.policies
"""

import hmjax
from estimation.common import CONFIGS, show, show_estimate


def show_policy(title: str, result: hmjax.Result) -> None:
    optimum = result.record["optimum"]
    heading = f"{title}: {optimum['objective']:.6g}, from {optimum['baseline']:.6g}"
    show(heading, result.tables["policy"].set_index("parameter"))
    if optimum["binding"]:
        show("The limits that bind", result.tables["limits"].query("binds").set_index("limit"))


def main() -> None:
    profiles = hmjax.estimate(CONFIGS / "health_prices_profiles.toml")
    show_estimate(f"Free profiles, with a penalty of {profiles.record['penalty']:.4g}", profiles)
    show_policy("The smoothest taxes", hmjax.optimize(CONFIGS / "fiscal_smooth_taxes.toml"))
    cover = CONFIGS / "health_prices_best_cover.toml"
    show_policy("The best cover", hmjax.optimize(hmjax.load(cover, from_run=hmjax.estimate(cover))))


if __name__ == "__main__":
    main()
