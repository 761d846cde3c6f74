import numpy as np
import pytest

import hmjax
from hmjax.smm import objective, trace_cache
from tests import toy


def path_of(job):
    return trace_cache._path(job.problem(job.free))


@pytest.fixture(autouse=True)
def own_source_hash(monkeypatch, tmp_path):
    monkeypatch.setattr(trace_cache, "_source_hash", lambda: str(tmp_path))


def test_a_stored_program_is_shared_only_by_jobs_that_trace_alike(monkeypatch):
    def path(**changes):
        return path_of(hmjax.load("fiscal-projection", **changes))

    usual = path()
    assert path(set={"g1": 0.01}, targets={"debt_to_gdp": {"values": {2040: 1.2}}}) == usual
    assert path(options={"closure": "notebook"}) != usual
    assert path(estimate={"free": {"g1": {}}}) != usual
    monkeypatch.setattr(trace_cache, "_source_hash", lambda: "edited")
    assert path() != usual
    assert path_of(hmjax.load(toy.job())) is None


def test_a_stored_program_gives_the_traced_ones_result_and_a_damaged_one_is_replaced(monkeypatch):
    job = hmjax.load("fiscal-projection", set={"g1": 0.02})
    problem = job.problem(job.free)
    arguments = (problem, job.free.start, objective.blank_guess(problem), np.True_)
    expected = objective.linearize(*arguments)
    trace_cache.linearizer(problem)
    path, _ = trace_cache._programs.popitem()
    path.write_bytes(path.read_bytes()[:-9])
    trace_cache.linearizer(problem)
    trace_cache._programs.popitem()

    monkeypatch.delattr(objective, "linearize")
    stored = trace_cache.linearizer(problem)(*arguments)
    np.testing.assert_allclose(stored.jacobian, expected.jacobian, rtol=1e-12)
    np.testing.assert_allclose(stored.solution["health_share"], expected.solution["health_share"])
