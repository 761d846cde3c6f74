"""What a GPU needs, as far as two CPU devices and a mocked limit on memory can show it."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import hmjax
from benchmarks import devices as comparison
from hmjax.numerics import brackets, loops
from hmjax.runs import cards, environment
from hmjax.smm import batch, runner, sizing
from hmjax.smm.search import device
from tests import toy

OUT_OF_MEMORY = "RESOURCE_EXHAUSTED: Out of memory while trying to allocate 123456789 bytes."


@pytest.fixture
def short_of_memory(monkeypatch):
    """After its first batch, a device holds no more than 3 members. Gives the sizes tried."""
    sizes, chunk, sharded = [], device.chunk, runner._sharded

    def guard(size):
        sizes.append(size)
        if len(sizes) > 1 and size > 3:
            raise jax.errors.JaxRuntimeError(OUT_OF_MEMORY)

    def guarded_chunk(*arguments):
        guard(len(arguments[3].steps))
        return chunk(*arguments)

    def guarded_runner(function, mesh):
        def run(shared, members):
            guard(len(jax.tree.leaves(members)[0]) // mesh.size)
            return sharded(function, mesh)(shared, members)

        run.lower = sharded(function, mesh).lower
        return run

    def begin():
        monkeypatch.setattr(device, "chunk", guarded_chunk)
        monkeypatch.setattr(runner, "_sharded", guarded_runner)
        return sizes

    return begin


@pytest.mark.parametrize(
    ("command", "table"), [("grid", "grid"), ("estimate", "starts"), ("sensitivity", "jacobian")]
)
def test_a_run_that_runs_out_of_memory_ends_as_an_unbroken_one(command, table, short_of_memory):
    job = toy.job(estimate={"starts": 24}, batch_size=4)
    unbroken = getattr(hmjax, command)(job).tables[table]
    sizes = short_of_memory()
    pd.testing.assert_frame_equal(getattr(hmjax, command)(job).tables[table], unbroken, rtol=1e-9)
    refused = sizes.index(4, 1)
    assert 2 in sizes[refused:]


def test_other_errors_are_not_taken_for_a_lack_of_memory():
    def work(size):
        raise jax.errors.JaxRuntimeError("INTERNAL: a fault" if size == 4 else OUT_OF_MEMORY)

    with pytest.raises(jax.errors.JaxRuntimeError, match="a fault"):
        sizing.Batch(None, sizing.Wanted(100, on_cpu=4)).run(work)
    with pytest.raises(hmjax.SolveError, match="even for one solve"):
        sizing.Batch(None, sizing.Wanted(100, on_cpu=2)).run(work)


def hungry(p):
    """Each solve holds 0.8 MB."""
    return {"m": jnp.sort(jnp.sin(p["a"] * jnp.arange(100_000.0)))[-1] * 0 + p["a"]}


def hungry_job(**sections):
    free = {"a": {"start": 1, "bounds": [0, 2]}}
    targets, settings = {"m": {"value": 1, "scale": 1}}, {"free": free, "starts": 200}
    return hmjax.load(hungry, targets=targets, estimate=settings, grid={"points": 200}, **sections)


@pytest.mark.parametrize("command", ["grid", "estimate"])
def test_a_batch_that_cannot_fit_is_refused_with_one_that_can(command, monkeypatch):
    monkeypatch.setenv(sizing.LIMIT, "20")
    monkeypatch.setattr("hmjax.runs.supervisor.Supervisor.update", None)  # no step may be taken
    with pytest.raises(hmjax.InputError, match="A batch of 100 needs about") as refusal:
        getattr(hmjax, command)(hungry_job(batch_size=100))
    size = int(re.search(r"--batch-size (\d+)", str(refusal.value))[1])
    assert 2 <= size <= 25


def test_a_default_batch_follows_the_memory(monkeypatch):
    from hmjax.smm.search.grid import Sweeper

    job, sizes = hungry_job(), []
    for megabytes in (20, 80):
        monkeypatch.setenv(sizing.LIMIT, str(megabytes))
        with loops.as_on_gpu():
            sized = Sweeper(job.problem(job.free), job.structure, job.wanted(5000)).runner.batch
        assert 0.4 * megabytes < sizing.needs(sized.compiled) / 1e6 <= megabytes
        sizes.append(sized.size)
    assert sizes[1] == 4 * sizes[0]


@pytest.mark.parametrize(
    "function",
    [
        lambda x: jnp.cos(x),
        lambda x: jnp.where(x < 4.321, 1.0, -1.0),
        lambda x: jnp.log(5 - x),
        lambda x: 0 * x - 1,
    ],
    ids=["two falls", "a jump", "undefined beyond", "none"],
)
def test_a_gpus_search_by_sections_finds_the_same_fall(function):
    def fall():
        return brackets.last_fall(lambda x: (function(x), 2 * x), jnp.linspace(0, 9, 7))

    usual = fall()
    with loops.as_on_gpu():
        found = fall()
    assert found.found == usual.found
    np.testing.assert_allclose(found.high[::2], usual.high[::2], rtol=1e-14)


def test_turns_between_waits_change_no_result():
    with loops.as_on_gpu():
        count = jax.vmap(
            lambda end: loops.while_loop(lambda n: n < end, lambda n: n + 1, 0, turns=4)
        )
        assert count(np.arange(10)).tolist() == list(range(10))


def test_the_comparison_of_devices_agrees_on_two_cpus_and_sees_a_difference(monkeypatch):
    first, second = batch.devices()
    table = comparison.compare({"toy": toy.job()}, second, first)
    assert list(table["task"]) == ["solve", "Jacobian", "estimate", "resume"]
    assert table["agrees"].all()
    original = toy.Decay.solve
    monkeypatch.setattr(
        toy.Decay,
        "solve",
        lambda self, p: original(self, p.replace(floor=p.floor + 0.01 * loops.on_gpu())),
    )
    assert not comparison.compare({"toy": toy.job()}, second, first)["agrees"].all()


def test_without_a_gpu_the_comparison_says_so(capsys):
    assert comparison.main([]) == 2
    assert "No GPU" in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", ["health-prices", "health-rbc", "medical-expansion", "longevity-gap", "retiree-saving"]
)
def test_a_gpus_form_of_each_model_gives_the_same_moments(model):
    job = hmjax.load(model)
    usual = job.moments(job.parameters)
    with loops.as_on_gpu():
        np.testing.assert_allclose(job.moments(job.parameters), usual, rtol=1e-8, atol=1e-10)


def test_without_the_compiler_the_message_says_what_to_install(monkeypatch, cli, tmp_path):
    monkeypatch.setattr(cards, "version", lambda name: name)
    status, _, errors = cli("check", "fiscal-projection", "--gpu", "a100", "--out", tmp_path)
    assert status == 2
    assert "pip install jax-cuda12-plugin" in errors
    with pytest.raises(hmjax.InputError, match="h100"):
        hmjax.check(toy.job(), gpu="h101")


def test_a_users_own_gpu_flag_stands(monkeypatch):
    monkeypatch.setattr(environment, "find_spec", lambda name: True)
    assert environment.NO_TRITON in environment.with_our_flags("", "0.10.2")
    assert environment.NO_TRITON not in environment.with_our_flags(
        "--xla_gpu_enable_triton_gemm=true", "0.10.2"
    )
