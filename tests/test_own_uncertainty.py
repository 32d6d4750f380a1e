"""Distributions and risk measures of the user's own."""

from math import gamma

import numpy as np
import pytest
from scipy import stats

import hpcshape
from hpcshape.job.settings import Objective
from hpcshape.runner.warnings import job_warnings
from hpcshape.uncertainty.own_risk import OwnRisk
from hpcshape.uncertainty.risk import Signed, influence, risk, signed_value

POST = {
    "domain": {"size": [1, 2], "cells": [8, 16]},
    "design": {"volume": 0.5},
    "support": [{"box": [[0, 0], [1, 0]]}],
    "optimizer": {"relaxed_iterations": 10, "max_iterations": 4},
}


def post(force, angle=0, **tables):
    load = {"box": [[0.4, 2], [0.6, 2]], "force": force, "angle": angle}
    return hpcshape.build_job(POST | {"load": [load]} | tables)


def drawn(job, key, count=2**16):
    problem = job._problem
    return problem.inputs[key].at(np.zeros((1, 2)))(problem.sampler.for_score(count))[:, 0]


def cvar(values):
    return np.sort(values)[-len(values) // 4 :].mean()


@pytest.mark.parametrize(
    ("source", "tolerance"),
    [
        (stats.weibull_min(1.5, scale=2), 2e-5),
        (2 * stats.make_distribution(stats.weibull_min)(c=1.5), 2e-5),
        (lambda generator, count: 2 * generator.weibull(1.5, count), 3e-3),
    ],
    ids=["frozen", "random variable", "sampler"],
)
def test_a_weibull_force_has_its_moments_and_its_tail(source, tolerance):
    job = post(source)
    law, forces = job.to_dict()["load"][0]["force"], drawn(job, "load.0.force")
    assert law["mean"] == pytest.approx(2 * gamma(1 + 1 / 1.5), rel=tolerance)
    assert law["std"] ** 2 + law["mean"] ** 2 == pytest.approx(
        4 * gamma(1 + 2 / 1.5), rel=tolerance
    )
    assert (forces > 5).mean() == pytest.approx(np.exp(-(2.5**1.5)), rel=0.02)
    assert hpcshape.build_job(job.to_dict()).to_dict() == job.to_dict()


@pytest.mark.parametrize("source", [stats.binom(3, 0.3), lambda rng, n: rng.binomial(3, 0.3, n)])
def test_a_discrete_force_takes_no_value_between_its_own(source):
    values, counts = np.unique(drawn(post(source), "load.0.force"), return_counts=True)
    assert values.tolist() == [0, 1, 2, 3]
    np.testing.assert_allclose(counts / counts.sum(), [0.343, 0.441, 0.189, 0.027], atol=2e-3)


def test_own_distributions_get_the_correlation_that_is_stated():
    keys = ["load.0.force", "material.young"]
    tables = {
        "material": {"young": stats.gamma(4)},
        "correlation": [{"between": keys, "value": 0.6}],
    }
    job = post(stats.gumbel_r(3), **tables)
    assert np.corrcoef([drawn(job, key) for key in keys])[0, 1] == pytest.approx(0.6, abs=5e-3)


@pytest.mark.parametrize(
    ("force", "tables", "message"),
    [
        (stats.cauchy(), {}, "no finite variance"),
        (stats.norm(0, -1), {}, "check its parameters"),
        (lambda generator, count: generator.normal(size=(count, 2)), {}, "`count` finite numbers"),
        (lambda generator, count: 1 / 0, {}, r"line \d+: ZeroDivisionError"),
        ({"distribution": stats.expon(), "mean": 3}, {}, r"force\.mean: follows from the dist"),
        (1, {"material": {"young": stats.gumbel_l(3)}}, "keep its distribution above 0"),
    ],
)
def test_a_wrong_distribution_is_refused(force, tables, message):
    with pytest.raises(hpcshape.InputError, match=message):
        post(force, **tables)


def test_a_sampler_is_too_coarse_for_a_rare_failure():
    def warnings(source, probability):
        limit = [{"compliance": 1, "probability": probability}]
        return job_warnings(post(source, limit=limit)._problem)

    assert (
        "too few for a probability of 0.99999" in warnings(lambda rng, n: rng.random(n), 0.99999)[0]
    )
    assert not warnings(lambda rng, n: rng.random(n), 0.999) + warnings(stats.uniform(), 0.99999)


def test_a_measure_that_sorts_gets_the_weights_of_cvar_even_among_equal_values():
    values = np.random.default_rng(0).normal(size=64)
    own, built_in = OwnRisk("cvar", cvar), Objective(risk="cvar", level=0.75)
    np.testing.assert_allclose(influence(own, values), influence(built_in, values), atol=1e-7)
    rows = np.repeat([1.0, 2.0, 3.0], [40, 16, 8])
    np.testing.assert_allclose(influence(own, rows), np.repeat([0, 2, 4], [40, 16, 8]), atol=1e-7)


@pytest.mark.parametrize("shift", [-50, 0, 50])
def test_a_risk_of_either_sign_is_made_positive_with_its_derivative(shift):
    values, change = np.random.default_rng(0).normal([[shift], [1]], 1, (2, 32))
    inner = Objective(risk="mean+std")
    measure = Signed(inner, 2.0)
    assert signed_value(risk(measure, values), 2.0) == pytest.approx(values.mean() + values.std())
    above, below = (risk(measure, values + step * change) for step in (1e-5, -1e-5))
    assert np.mean(influence(measure, values) * change) == pytest.approx((above - below) / 2e-5)


def test_cvar_written_by_the_user_gives_the_built_in_design(tmp_path):
    sampling = {"size": 64, "max_size": 64, "final_size": 256}
    built_in, own = (
        hpcshape.run_job(
            post(1, {"mean": -70, "std": 30}, objective=table, sampling=sampling), tmp_path / name
        )
        for name, table in (("a", {"risk": "cvar", "level": 0.75}), ("b", {"risk": cvar}))
    )
    np.testing.assert_allclose(own.level_set, built_in.level_set, atol=1e-5)
    assert own.summary["objective"] == pytest.approx(
        cvar(built_in.samples["outputs"]["compliance"])
    )
