"""All that is inferred at one optimum: covariances, tests, intervals and what limits them."""

import dataclasses
from functools import cached_property

import numpy as np

from hmjax.commands import time_series
from hmjax.commands.estimator import Estimator
from hmjax.commands.intervals import Intervals, find_intervals, is_checked
from hmjax.commands.notices import noisy_slope_notices
from hmjax.jobs.job import Job
from hmjax.jobs.weight_noise import weight_noise
from hmjax.smm import batch
from hmjax.smm.inference.across import calibrated_across
from hmjax.smm.inference.cutoffs import Cutoffs, cutoffs
from hmjax.smm.inference.errors import Estimate
from hmjax.smm.inference.overidentification import REJECTION_LEVEL, JTest, j_test, penalty_test
from hmjax.smm.inference.surroundings import Noise, measure_at_estimate, misfits
from hmjax.smm.monitor import Monitor
from hmjax.smm.search.fit import Fit

REJECTED = (
    "Check that the targets are in the model's units. If they are, the intervals are for a wrong "
    "model's best fit."
)


class Inference:
    def __init__(self, estimator: Estimator, fit: Fit, monitor: Monitor, stage: str) -> None:
        self._estimator, self._monitor, self._stage = estimator, monitor, stage
        self.job = job = estimator.job
        with monitor.doing("Measuring slopes and noise round the estimate"):
            seeds = time_series.seeds_for_samples(job)
            around = measure_at_estimate(fit, job.weighting.covariance, seeds)
            stated, shifts = job.weighting.residual_covariance, estimator.first_stage_shifts(fit)
            self.estimate = Estimate.of(estimator.problem, fit, around, stated, shifts)
            self.calibration = time_series.calibrate(job, self.estimate)
        self.usual = self.estimate.covariance * np.outer(*[self.calibration.factors] * 2)
        self._misses = self.estimate.moments - estimator.problem.targets
        self._unmeasured = _unmeasured_noise(job, fit, around.noise)
        self._untrusted = job.spec.estimate.derivatives == "exact" and np.any(fit.distrusted)

    @cached_property
    def no_test_because(self) -> str:
        fit, weighting = self.estimate.fit, self.job.weighting
        if not weighting.sampling:
            return "the scales are tolerances, not sampling errors"
        if self._unmeasured and weighting.noise_factor == 1:
            return "the simulation's noise is not known"
        if self._untrusted:
            return "autodiff's slopes fail their test"
        if fit.rough and fit.optimality > np.sqrt(len(fit.point)):
            return "the search ended too far from where the slopes point"
        return ""

    @cached_property
    def tests(self) -> tuple[JTest | None, JTest | None]:
        """Of the model, and of its smoothness penalty."""
        if self.no_test_because:
            return None, None
        local, weighting = self.estimate.local, self.job.weighting
        if weighting.understated.any():
            raised = local.moment_covariance + np.diag(weighting.understated)
            local = dataclasses.replace(local, moment_covariance=raised)
        bends = self.estimate.fit.residuals[len(self._misses) :]
        tested = (local, weighting.covariance + np.diag(weighting.understated), self._misses, bends)
        test = j_test(*tested)
        if test and (repeated := self.calibration.repetitions):
            test = test._replace(p_value=repeated.p_value(local, test.statistic))
        return test, penalty_test(*tested) if test and len(bends) else None

    @property
    def rejected(self) -> bool:
        return bool(self.tests[0] and self.tests[0].p_value < REJECTION_LEVEL)

    @property
    def misses(self) -> bool:
        """Whether the intervals must allow for a wrong model."""
        return self.rejected if self.tests[0] else misfits(self.estimate.fit)

    @cached_property
    def robust(self) -> np.ndarray:
        """NaN if the loss does not curve upwards in every direction."""
        usual = self.usual
        if self.rejected and self.job.weighting.origin != time_series.FROM_MODEL:
            response = self.estimate.local.response
            usual = usual + response @ weight_noise(self.job, self._misses) @ response.T
        return self.estimate.robust(usual)

    @cached_property
    def cutoffs(self) -> Cutoffs:
        robust = self.robust if self.misses and np.isfinite(self.robust).all() else None
        factors, factors_at, *_ = self.calibration
        cut = cutoffs(self.estimate, self.job.spec.estimate.level, factors, robust)
        cut = cut._replace(simulated=bool(factors_at or self.calibration.repetitions))
        if not (factors_at and is_checked(self.job, len(factors))):
            return cut
        with self._monitor.doing("Simulating at the ends of the intervals"):
            return batch.once(lambda: calibrated_across(self.estimate, cut, factors_at))

    @cached_property
    def intervals(self) -> Intervals:
        errors = self.estimate.local.errors_from(self.usual)
        found = (self.estimate, errors, self.cutoffs)
        return find_intervals(self._estimator, *found, self._monitor, self._stage)

    @property
    def meaning(self) -> str:
        estimate, seeds = self.estimate, len(self.estimate.around.noise.sites)
        sentences = [
            self.calibration.meaning or self.job.weighting.meaning,
            f"Simulation noise, measured on {seeds} seeds, is added."
            * (estimate.fit.setup.noise_unknown and seeds > 1),
            "Each second difference of a smooth profile counts as one more observation."
            * bool(len(estimate.local.penalty)),
            self.job.first_stage.meaning * bool(estimate.first_stage.size),
        ]
        return " ".join(filter(None, sentences))

    @property
    def caveats(self) -> list[str]:
        """Warnings that bands from this estimate must repeat."""
        around, (test, smooth) = self.estimate.around, self.tests
        failed, seeds = around.noise.failed, len(around.noise.sites)
        caveats = [
            *noisy_slope_notices(around.slopes),
            f"Under {failed} of {failed + seeds} seeds the model has no solution at the estimates. "
            "Its noise is measured on the others, and may be too small."
            * (failed > 0 and seeds > 1),
            self.calibration.warning,
            self._unmeasured,
            "The standard errors rest on slopes that fail their test." * bool(self._untrusted),
            "There are no robust standard errors: the measured loss does not curve upwards in "
            "every direction. Try --starts, or --bootstrap."
            * bool(self.misses and np.isnan(self.robust).all()),
            _rejection(test, "the model", REJECTED),
            _rejection(smooth, "the smoothness penalty", "Raise `smooth`: the bands assume it."),
        ]
        return [each for each in caveats if each]


def _rejection(test: JTest | None, what: str, advice: str) -> str:
    if not (test and test.p_value < REJECTION_LEVEL):
        return ""
    return (
        f"The data reject {what}: J = {test.statistic:.4g} on {test.degrees_of_freedom} "
        f"degrees of freedom (p = {test.p_value:.2g}). {advice}"
    )


def _unmeasured_noise(job: Job, fit: Fit, noise: Noise) -> str | None:
    """A warning if other seeds do not show the simulation's noise."""
    unstated = job.weighting.noise_factor == 1
    if noise.failed and len(noise.sites) == 1 and unstated:
        return (
            "The model has no solution under any other seed, so the standard errors leave out the "
            "simulation's noise. Simulate more people, or state `simulated_samples`."
        )
    if noise.ignores_seed:
        cause = "The model's draws ignore the seed"
    elif fit.rough and not (fit.kinked or fit.setup.simulated or fit.setup.jumps) and unstated:
        cause = "The moments jump as simulated ones do, but no seed changes them"
    else:
        return None
    if unstated:
        return (
            f"{cause}, so the standard errors leave out the simulation's noise. "
            "Draw from the model's `key`, or state `simulated_samples`."
        )
    return f"{cause}, so another seed gives the same estimates. Draw from the model's `key`."
