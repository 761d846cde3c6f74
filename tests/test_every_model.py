"""What holds for all built-in models, and needs no compiling."""

import re

import jax
import pytest

import hmjax
from hmjax.models import REGISTRY
from tests.conftest import ROOT


@pytest.mark.parametrize("model", REGISTRY)
def test_the_objective_and_its_gradient_export_for_cuda_without_callbacks(model):
    job = hmjax.load(model)

    def loss(values):
        return job.loss(job.parameters.replace(**dict(zip(job.free.names, values, strict=True))))

    loss_and_gradient = jax.jit(jax.value_and_grad(loss))
    exported = jax.export.export(loss_and_gradient, platforms=["cuda"])(job.free.start)
    assert exported.platforms == ("cuda",)
    calls = set(re.findall(r"custom_call @(\w+)", exported.mlir_module()))
    assert not [name for name in calls if "callback" in name or "lapack" in name]


@pytest.mark.parametrize("model", REGISTRY)
def test_init_writes_the_built_in_job_in_full(model, tmp_path):
    path = hmjax.init(model, tmp_path)
    written, built_in = hmjax.load(path), hmjax.load(model)
    assert written.spec.parameters.keys() == written.resolved()["parameters"].keys()
    assert written.parameters.entries() == built_in.parameters.entries()
    assert written.resolved()["estimate"] == built_in.resolved()["estimate"]
    assert written.targets.table.equals(built_in.targets.table)
    assert all(source["file"].startswith(str(tmp_path)) for source in written.sources)
    assert written.searched()[1] == []
    with pytest.raises(hmjax.InputError, match="exists"):
        hmjax.init(model, tmp_path)


@pytest.mark.parametrize("path", sorted((ROOT / "configs").glob("*.toml")), ids=lambda p: p.stem)
def test_each_config_differs_from_its_built_in_job(path):
    job = hmjax.load(path)
    assert job.resolved() != hmjax.load(job.spec.model).resolved()
