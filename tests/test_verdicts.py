"""The verdict on a solid bar, whose stress is its force, and on runs that must earn one."""

import h5py
import numpy as np
import pytest
from commands import hpcshape, summary_of
from problems import BAR, bar, optimised, pulled_by
from scipy.stats import norm

import hpcshape as api
from hpcshape.fem.quadratic import QuadraticElasticity
from hpcshape.job.document import as_toml_file
from hpcshape.optimize.loop import optimise
from hpcshape.optimize.state import Stage, State
from hpcshape.report.wording import verdict
from hpcshape.runner.delivery import result_of
from hpcshape.runner.warnings import job_warnings

END = [[4, 0], [4, 1]]
SOLID = {"domain": {"size": [4.0, 1.0], "cells": [12, 4]}, "design": {}, "sampling": {}}
FORCE = {"mean": 10, "std": 1}


def verified(team, *limits, **changes):
    """The result for the whole domain as the part."""
    problem = bar(*limits, **SOLID | changes)
    state = State(Stage.SCORING, -np.ones(len(problem.mesh.points)), 1, ending="converged")
    *_, state = optimise(problem, team, state)
    return result_of(problem, state, {})


def table(folder, forces, weights=None):
    weights = [1] * len(forces) if weights is None else weights
    lines = (f"{force},0,{weight}\n" for force, weight in zip(forces, weights, strict=True))
    (folder / "pulls.csv").write_text("fx,fy,weight\n" + "".join(lines))
    return [{"box": END, "table": str(folder / "pulls.csv")}]


def test_a_bar_has_the_closed_form_quantiles_probabilities_and_verdicts(team):
    limits = {"stress": 12.0, "probability": 0.95}, {"displacement": 0.024, "box": [[2, 0], [2, 1]]}
    part = verified(team, *limits, load=pulled_by(FORCE, END)).summary["part"]
    stress, reach = part["limits"]
    assert stress["value"] == pytest.approx(10 + norm.ppf(0.95), rel=1e-3)
    assert reach["value"] == pytest.approx((10 + norm.ppf(0.99)) * 2 / 1000, rel=1e-3)
    assert stress["reached_interval"][0] < norm.cdf(2) < stress["reached_interval"][1]
    assert stress["reached"] == pytest.approx(norm.cdf(2), abs=1e-3)
    assert [(x["verdict"], x["met"]) for x in part["limits"]] == [("holds", True), ("fails", False)]


def test_one_failure_in_a_million_takes_no_further_solve(team, monkeypatch):
    solved, solve = [], QuadraticElasticity.solve
    monkeypatch.setattr(QuadraticElasticity, "solve", lambda s, f: solved.append(1) or solve(s, f))
    # The eigensolver's steps turn on the mesh, and take no sample.
    monkeypatch.setattr("hpcshape.optimize.verification.lowest_buckling", lambda *_: None)
    loads = pulled_by(FORCE, END) + pulled_by({"mean": 5, "std": 2}, END)
    counts = []
    for probability in (0.9, 0.999999):
        solved.clear()
        limit = {"stress": 15 + 5**0.5 * norm.isf(1e-6), "probability": probability}
        result = verified(team, limit, load=loads)
        counts.append(len(solved))
    (found,), samples = result.summary["part"]["limits"], result.samples
    assert 0 < counts[0] == counts[1]
    assert 1 - found["reached"] == pytest.approx(1e-6, rel=0.05)
    assert found["verdict"] == "unproven"
    # The first-order importance factors and the design point are exact for a sum.
    assert found["drivers"] == pytest.approx({"load.1.force": 0.8, "load.0.force": 0.2}, abs=0.02)
    design_point = {"load.0.force": 10 + 4.753 / 5**0.5, "load.1.force": 5 + 4 * 4.753 / 5**0.5}
    assert found["likeliest"]["inputs"] == pytest.approx(design_point, abs=0.3)
    np.testing.assert_allclose(
        samples["outputs"]["limit.0"], np.abs(sum(samples["inputs"].values())), atol=1e-6
    )
    has_failed = samples["outputs"]["limit.0"] > limit["stress"]
    assert samples["weights"] @ has_failed == pytest.approx(1 - found["reached"])


def test_all_limits_hold_at_once_less_often_than_each(team):
    young = {"mean": 1000.0, "std": 100.0, "distribution": "uniform"}
    limits = {"stress": 12.0, "probability": 0.9}, {"displacement": 0.0525, "probability": 0.9}
    material = BAR["material"] | {"young": young}
    part = verified(team, *limits, load=pulled_by(FORCE, END), material=material).summary["part"]
    youngs = 1000 + 100 * 3**0.5 * np.linspace(-1, 1, 4001)
    both = norm.cdf(np.minimum(12, 0.0525 * youngs / 4) - 10).mean()
    assert part["all_limits"]["reached"] == pytest.approx(both, abs=1e-3)
    low, high = part["all_limits"]["reached_interval"]
    assert low < both < high < min(each["reached"] for each in part["limits"])


@pytest.mark.parametrize(("probability", "told"), [(0.85, "holds"), (0.99, "fails"), (1, "fails")])
def test_a_tables_verdict_is_for_its_rows(team, tmp_path, probability, told):
    load = table(tmp_path, [10, 99, 11, 9, 18, 10, 8, 12, 10], [1, 0, 1, 1, 1, 1, 1, 1, 1])
    result = verified(team, {"stress": 12.5, "probability": probability}, load=load)
    (found,), text = result.summary["part"]["limits"], " ".join(verdict(result.summary))
    assert (found["verdict"], found["reached"]) == (told, 0.875)
    assert found["worst"] == {"row": 5, "value": pytest.approx(18), "table": "pulls.csv"}
    assert found["population"] == {"rows": 8, "proven": pytest.approx(0.5293, abs=1e-4)}
    assert "row 5 of pulls.csv" in text and "8 rows can prove 52.9% at best" in text
    assert "interval 8" not in text
    assert any("exceeded in row 5" in x for x in result.summary["warnings"]) == (told == "holds")
    assert result.samples["inputs"]["load.0.table"].tolist() == [1, 3, 4, 5, 6, 7, 8, 9]


def test_a_rare_row_is_found_beside_another_random_load(team, tmp_path):
    forces = np.linspace(5, 10, 2000)
    forces[777] = 14
    load = table(tmp_path, forces) + pulled_by({"mean": 0, "std": 1}, END)
    (found,) = verified(team, {"stress": 17.0, "probability": 0.999999}, load=load).summary["part"][
        "limits"
    ]
    assert 1 - found["reached"] == pytest.approx(norm.sf(3) / 2000, rel=0.2)
    assert (found["worst"]["row"], found["likeliest"]["inputs"]["load.0.table"]) == (778, 778)


def test_a_run_holds_in_every_row_if_it_is_asked_to(team, tmp_path):
    load = table(tmp_path, [*np.linspace(5, 10, 300), 20], [*[1] * 300, 0.01])
    load[0]["box"] = [[4, 0.3], [4, 0.7]]
    state, shape = optimised(bar({"displacement": 0.2, "probability": 1}, load=load), team)
    (found,) = state.verification.limits
    assert found["verdict"] == "holds" and found["worst"]["value"] == found["value"]
    assert 0.4 < shape.volume < 0.43


def test_a_run_aims_just_inside_one_failure_in_a_million(team):
    limit, load = {"displacement": 0.15, "probability": 0.999999}, pulled_by(FORCE)
    state, shape = optimised(bar(limit, load=load), team)
    (found,) = state.verification.limits
    assert found["verdict"] == "holds" and found["proven"] >= 0.999999
    assert 1 < shape.volume / ((10 + norm.isf(1e-6)) * 4 / 150) < 1.04


def test_a_field_is_verified_whole(team):
    # Along the bar alone, so that its stretch is the mean of 1 / E. The series has one term.
    young = {"mean": 1000.0, "std": 300.0, "correlation_length": [0.5, 1e6], "max_terms": 1}
    changes = {"material": BAR["material"] | {"young": young}, "load": pulled_by(10.0, END)}
    limit, sampling = {"displacement": 1.0, "probability": 0.9}, {"final_size": 96}
    stretch = verified(team, limit, sampling=sampling, **changes).samples["outputs"]["limit.0"]
    assert stretch.mean() == pytest.approx(0.04 * (1 + 0.3**2), rel=0.015)


def test_a_field_of_force_is_verified_whole_too(team):
    # Its one term is even about the middle, and the tip moves by the integral of x f / E.
    force = {"mean": 10.0, "std": 2.0, "correlation_length": [0.5, 1e6], "max_terms": 1}
    changes = {"load": [], "body_force": [{"force": force, "angle": 0.0}]}
    limit = {"displacement": 1.0, "probability": 0.9}
    result = verified(team, limit, sampling={"final_size": 120}, **changes)
    x = (np.arange(400) + 0.5) / 100
    variance = x @ np.exp(-np.abs(x[:, None] - x) / 0.5) @ x * (2 / 100 / 1000) ** 2
    stretch, term = (
        result.samples["outputs"]["limit.0"],
        result.samples["inputs"]["body_force.0.force"],
    )
    assert stretch.std() == pytest.approx(variance**0.5, rel=0.12)
    assert np.corrcoef(stretch, term[:, 0])[0, 1] < 0.95


def test_an_unproven_limit_says_what_would_settle_it_and_is_settled_so(tmp_path):
    tables = BAR | {"limit": [{"displacement": 0.15}], "load": pulled_by(FORCE)}
    (tmp_path / "bar.toml").write_text(as_toml_file(tables | {"sampling": {"final_size": 16}}))
    command = "run", tmp_path / "bar.toml", "--out", tmp_path / "run"
    output = hpcshape(*command)
    (found,) = (summary := summary_of(tmp_path / "run"))["part"]["limits"]
    assert (summary["status"], found["verdict"], found["met"]) == ("converged", "unproven", False)
    advice = f"sampling.final_size={found['samples_needed']}"
    assert "is not proven to meet its limit" in output and advice in output
    assert "limit.0 holds" in hpcshape(*command, "--set", advice)
    samples = api.read_result(tmp_path / "run").samples
    with h5py.File(tmp_path / "run/result.h5") as file:
        for name, values in (
            ("weights", samples["weights"]),
            ("inputs/load.0.force", samples["inputs"]["load.0.force"]),
        ):
            np.testing.assert_array_equal(file[f"samples/{name}"], values)
        assert len(file["samples/outputs/limit.0"]) == found["samples_needed"]


def test_samples_that_cannot_prove_a_probability_give_a_warning_first():
    limit, load = {"stress": 50.0, "probability": 0.99}, pulled_by(FORCE)
    (warning,) = job_warnings(bar(limit, load=load, sampling={"final_size": 367}))
    assert "too few to show that limit.0 holds" in warning and "368 or more" in warning
    assert 0.99**368 < 0.025 < 0.99**367
    rare = limit | {"probability": 0.999999}
    for problem in (bar(limit, load=load, sampling={"final_size": 368}), bar(rare, load=load)):
        assert not job_warnings(problem)
    field = {"young": {"mean": 1e3, "std": 1e2, "correlation_length": 1}}
    (warning,) = job_warnings(bar(rare, material=field, sampling={}))
    assert "material.young" in warning and "3,688,878 solves" in warning


def correlated(value, *between):
    return {"between": list(between or ("load.0.force", "load.1.force")), "value": value}


@pytest.mark.parametrize("distribution", ["normal", "lognormal", "uniform"])
@pytest.mark.parametrize("value", [-0.7, 0.6])
def test_two_correlated_loads_give_the_closed_form_mean_compliance(team, distribution, value):
    second = {"mean": 5, "std": 2.5, "distribution": distribution}
    load = pulled_by({"mean": 10, "std": 4}, END) + pulled_by(second, END)
    tables = {"load": load, "correlation": [correlated(value)], "design": {"volume": 0.9}}
    result = verified(team, objective={}, **tables)
    mean_square = 15**2 + 4**2 + 2.5**2 + 2 * value * 4 * 2.5
    assert result.summary["part"]["compliance"] == pytest.approx(mean_square * 4e-3, rel=1e-3)
    assert result.summary["part"]["peak_stress"] == pytest.approx(15, rel=1e-3)
    assert np.corrcoef(*result.samples["inputs"].values())[0, 1] == pytest.approx(value, abs=0.005)


def test_a_rare_failure_feels_the_correlation(team):
    limit = {"stress": 20 + 3**0.5 * 4.5, "probability": 0.9999}
    result = verified(team, limit, load=pulled_by(FORCE, END) * 2, correlation=[correlated(0.5)])
    assert 1 - result.summary["part"]["limits"][0]["reached"] == pytest.approx(
        norm.sf(4.5), rel=0.1
    )


FIELD = {"mean": 1, "std": 0.1, "correlation_length": 1}
CHAIN = [correlated(0.9), correlated(0.9, "load.1.force", "load.2.force")]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"correlation": CHAIN}, "load.0.force, load.1.force, load.2.force contradict each other"),
        ({"correlation": [correlated(1.2)]}, "correlation.0.value: must be at most 1"),
        ({"correlation": [correlated(0.1), correlated(0.2)]}, "correlation.0 has this pair"),
        ({"correlation": [correlated(0.1, "load.0.force", "load.0.force")]}, "twice"),
        ({"correlation": [correlated(0.1, "load.0.force", "load.1.forse")]}, "mean load.1.force?"),
        ({"correlation": [correlated(0.1, "load.0.force", "load.0.angle")]}, "give it a scatter"),
        ({"correlation": [correlated(0.1, "load.0.force", "load.4.force")]}, "only with a field"),
        ({"correlation": [correlated(0.9, "load.0.force", "load.3.force")]}, "-0.832 to 0.832"),
        ({"limit": [{"stress": 1, "probability": 1}]}, "but load.0.force is random too"),
        ({"limit": [{"stress": 1, "probability": 0.9999999}]}, "must be at most 0.999999"),
    ],
)
def test_a_wrong_correlation_or_probability_is_refused_with_its_cause(changes, message):
    skewed = {"mean": 1, "std": 1, "distribution": "lognormal"}
    load = pulled_by(FORCE) * 3 + pulled_by(skewed) + pulled_by(FIELD)
    with pytest.raises(api.InputError) as error:
        api.build_job(BAR | {"limit": [{"stress": 30.0}], "load": load} | changes)
    assert message in str(error.value)
