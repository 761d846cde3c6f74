import time

import jax
import numpy as np
import pytest

import hmjax
from hmjax.jobs.document import merge
from tests import toy

BUILT_IN = {
    "targets": {
        "a": {"file": "old.csv", "column": "x", "factor": 0.01, "scale": 0.5},
        "b": {"value": 1},
    },
    "estimate": {"optimizer": "lbfgs", "free": {"p": {}, "q": {}}},
}


def test_a_changed_target_keeps_its_scale_and_the_other_targets_but_not_the_old_unit():
    merged = merge(BUILT_IN, {"targets": {"a": {"file": "new.csv", "row": "y"}}})
    assert merged["targets"] == {
        "a": {"file": "new.csv", "row": "y", "scale": 0.5},
        "b": {"value": 1},
    }
    rescaled = merge(BUILT_IN, {"targets": {"a": {"scale": 2}}})
    assert rescaled["targets"]["a"] == BUILT_IN["targets"]["a"] | {"scale": 2}


def test_a_list_of_free_parameters_replaces_the_built_in_one():
    merged = merge(BUILT_IN, {"estimate": {"free": {"r": {}}}})
    assert merged["estimate"] == {"optimizer": "lbfgs", "free": {"r": {}}}


def test_paths_are_relative_to_the_job_file_and_missing_years_drop_out(tmp_path):
    (tmp_path / "data.csv").write_text("year,level\n2002,2.0\n2000,3.0\n2001,n.a.\n")
    job = hmjax.load(toy.job_file(tmp_path, targets={"level": {"file": "data.csv", "scale": 0.5}}))
    assert job.moment_names == ["level[2000]", "level[2002]"]
    assert any("2001" in notice for notice in job.notices)
    misses = toy.closed_form()[[0, 2]] - [3.0, 2.0]
    assert job.loss(job.parameters) == pytest.approx(np.sum(misses**2) / 0.25)


def test_weights_multiply_squared_misses_and_zero_drops_a_target():
    share = {"values": {"2000": 0.5}, "scale": 0.1, "weight": 0}
    level = {"values": {"2000": 2.0}, "scale": 0.5, "weight": 3}
    job = hmjax.load(toy.job(targets={"level": level, "share": share}))
    assert job.loss(job.parameters) == pytest.approx(3 * (3.0 - 2.0) ** 2 / 0.25)
    assert jax.grad(job.loss)(job.parameters).floor == pytest.approx(24)


@pytest.mark.parametrize(
    ("fill", "expected"), [("linear", [1, 1, 2, 3, 3]), ("hold", [1, 1, 1, 3, 3])]
)
def test_a_path_is_completed_by_its_rule(fill, expected):
    cycle = {"values": {"2001": 1, "2003": 3}, "fill": fill}
    job = hmjax.load(toy.job(parameters={"cycle": cycle}))
    np.testing.assert_array_equal(job.parameters.cycle[:5], expected)


def test_setting_a_free_parameter_holds_it_and_says_so():
    result = hmjax.estimate(hmjax.load(toy.job(), set={"rate": 0.4}))
    assert list(result.record["parameters"]) == ["size", "floor"]
    assert result.record["job"]["parameters"]["rate"] == 0.4
    assert "rate is held" in result.record["warnings"][0]


def test_new_values_and_targets_compile_nothing(caplog):
    """A user's model is traced for each job, and its programs then come from JAX's cache."""

    def compiled():
        return caplog.text.count("Compiling jit") - caplog.text.count("compilation cache hit")

    hmjax.estimate(toy.job())
    with jax.log_compiles():
        free = toy.FREE | {"rate": {"start": 0.2, "bounds": [0, 1]}}
        hmjax.estimate(toy.job(toy.NOISY + 1, free=free, parameters={"gain": 2}, seed=5))
        assert compiled() == 0
        jax.jit(lambda x: x + time.time())(1.0)  # which no cache holds
        assert compiled() == 1


def test_new_data_do_not_inherit_the_old_choice_of_labels():
    merged = merge(
        {"targets": {"a": {"file": "f", "only": [1]}}}, {"targets": {"a": {"file": "g"}}}
    )
    assert merged["targets"]["a"] == {"file": "g"}


def test_knots_beyond_the_models_years_shape_a_path(tmp_path):
    (tmp_path / "knots.csv").write_text("year,cycle\n2000,0\n2020,2\n")
    cycle = {"file": tmp_path / "knots.csv", "fill": "linear"}
    job = hmjax.load(toy.job(parameters={"cycle": cycle}))
    np.testing.assert_allclose(job.parameters.cycle, toy.T / 10)
    assert job.notices == ()


def test_a_stated_value_of_a_free_entry_is_said_to_be_unused():
    job = hmjax.load(toy.job(free={"cycle[2003]": {"start": 0}}, parameters={"cycle[2003]": 0.5}))
    assert "is not used" in job.searched()[1][0]


@pytest.mark.parametrize(
    ("line", "name"),
    [("seed =\u00a01", "no-break space"), ("model = \u201cx\u201d", "left double quotation mark")],
)
def test_a_character_that_only_looks_right_is_named(tmp_path, line, name):
    (tmp_path / "job.toml").write_text(f"# pasted\n{line}\n", "utf-8")
    with pytest.raises(hmjax.InputError, match=f"line 2.*A {name} stands there"):
        hmjax.load(tmp_path / "job.toml")


def test_a_new_source_does_not_inherit_a_column_of_errors_or_a_statistic():
    old = {"file": "f", "column": "x", "std_error": "se"}
    survey = {"file": "g", "column": "y", "statistic": "mean", "cluster": "id"}

    def merged(old, new):
        return merge({"targets": {"a": old}}, {"targets": {"a": new}})["targets"]["a"]

    assert merged(old, {"file": "g"}) == old | {"file": "g"}
    assert merged(old, {"column": "y"}) == {"file": "f", "column": "y"}
    assert merged(old | {"std_error": 0.1}, survey) == survey
    assert merged(survey, {"file": "h"}) == survey | {"file": "h"}
    assert merged(survey, {"value": 1}) == {"value": 1}
