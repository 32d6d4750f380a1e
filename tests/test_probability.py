"""What samples prove of a probability, against problems with a known answer."""

from functools import cache

import numpy as np
import pytest
from scipy.stats import chi2, norm

from hpcshape.uncertainty.importance import fitted_proposal
from hpcshape.uncertainty.karhunen_loeve import expand
from hpcshape.uncertainty.samples import Sampler, Stream
from hpcshape.uncertainty.short_waves import ShortWaves
from hpcshape.uncertainty.verdict import (
    Evidence,
    aimed_probability,
    quantile,
    risk_of_check,
    share_bounds,
)

# A value, its number of variables, its limit and its chance of failure. The first two are from
# TNO's set of reliability problems.
KNOWN = {
    "RP107": (lambda x: x.sum(axis=1), 10, 5 * 10**0.5, 2.8665e-7),
    "RP111": (lambda x: np.abs(x[:, 0] * x[:, 1]), 2, 12.5, 8.035e-7),
    "ring": (lambda x: np.hypot(x[:, 0], x[:, 1]), 3, chi2.isf(1e-6, 2) ** 0.5, 1e-6),
    "hidden": (lambda x: np.maximum(x[:, 0], 20 * x[:, 1] - 88), 2, 5.0, 1.946e-6),
    "ordinary": (lambda x: x[:, 0], 2, norm.isf(0.01), 0.01),
}


@cache
def proposal(name, probability, seed):
    (value, width, *_), generator = KNOWN[name], np.random.default_rng([seed, Stream.PROPOSAL])
    return fitted_proposal(lambda x: value(x)[None], [probability], width, generator)


def sampled(name, probability, seed, count, earlier=0, method="monte_carlo", is_weighted=True):
    """As a verification does, after so many earlier ones."""
    value, width, allowed, _ = KNOWN[name]
    normals = Sampler(seed, width + 1, method).for_score(count, Stream.SCORE.again(earlier))
    variables, weights = normals[:, :-1], np.full(count, 1 / count)
    if is_weighted:
        variables, weights = proposal(name, probability, seed).drawn(normals)
    values = value(variables)
    return values, Evidence.of(values, weights, allowed, probability)


@pytest.mark.parametrize("name", KNOWN)
def test_a_rare_failure_is_estimated_within_its_interval(name):
    failure = KNOWN[name][3]
    for seed in range(3):
        evidence = sampled(name, 1 - max(failure, 1e-6), seed, 65536, method="sobol")[1]
        low, high = evidence.bounds(1e-3)
        assert 1 - evidence.reached == pytest.approx(failure, rel=0.1)
        assert low < 1 - failure < high
        assert evidence.weights.sum() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("name", "is_weighted"), [("ordinary", False), ("ordinary", True), ("RP111", True)]
)
def test_repeated_checks_pass_a_part_just_under_its_probability_in_5_percent_at_most(
    name, is_weighted
):
    asked = 1 - 0.999 * KNOWN[name][3]

    def passes(seed, risk_of):
        checks = (sampled(name, asked, seed, 512, k, is_weighted=is_weighted)[1] for k in range(5))
        return any(each.verdict(asked, risk_of(k)) == "holds" for k, each in enumerate(checks))

    assert sum(passes(seed, risk_of_check) for seed in range(400)) <= 20
    # The test can tell: a rule that is too lenient passes far more.
    assert sum(passes(seed, lambda _: 0.3) for seed in range(40)) > 10
    assert sum(map(risk_of_check, range(60))) <= 0.05


@pytest.mark.parametrize(("count", "is_weighted"), [(512, False), (4096, False), (512, True)])
def test_a_part_at_the_aimed_probability_is_mostly_proven(count, is_weighted):
    values, evidence = sampled("ordinary", 0.99, 999, count, is_weighted=is_weighted)
    allowed = norm.ppf(aimed_probability(values, evidence.weights, 0.99, count))
    assert allowed < (2.5 if is_weighted else 3.4)
    verdicts = []
    for seed in range(100):
        values, evidence = sampled("ordinary", 0.99, seed, count, is_weighted=is_weighted)
        verdicts.append(Evidence.of(values, evidence.weights, allowed, 0.99).verdict(0.99, 0.025))
    assert verdicts.count("holds") >= 75 and "fails" not in verdicts


def test_the_three_verdicts_and_what_would_settle_the_middle_one():
    def evidence(failed, count=512):
        return Evidence.of(
            np.arange(count)[::-1] + 0.0, np.full(count, 1 / count), count - failed - 0.5, 0.99
        )

    verdicts = [evidence(failed).verdict(0.99, 0.025) for failed in (0, 3, 12)]
    assert verdicts == ["holds", "unproven", "fails"]
    needed = evidence(3).samples_to_settle(0.99, 0.025)
    assert evidence(3 * needed // 512, needed).verdict(0.99, 0.025) == "holds"
    assert evidence(3 * needed // 2048, needed // 4).verdict(0.99, 0.025) == "unproven"


def test_the_interval_of_a_probability_covers_it():
    counts = np.random.default_rng(0).binomial(500, 0.99, 2000)
    low, high = np.transpose([share_bounds(each, 500) for each in counts])
    assert 0.95 <= np.mean((low <= 0.99) & (high >= 0.99)) < 1
    assert share_bounds(500, 500) == pytest.approx((0.025 ** (1 / 500), 1))


@pytest.mark.parametrize("probability", [0.5, 0.9, 0.99, 1])
def test_a_weighted_quantile_is_that_of_repeated_samples(probability):
    rng = np.random.default_rng(0)
    values, counts = rng.normal(size=40), rng.multinomial(160, np.ones(40) / 40) + 1
    expected = np.quantile(values.repeat(counts), probability, method="inverted_cdf")
    assert quantile(values, probability, counts / 200) == expected


@pytest.mark.parametrize("lengths", [(0.5, 0.2), (0.5, 0.4, 1.0)])
def test_the_short_waves_complete_a_fields_covariance(lengths, monkeypatch):
    monkeypatch.setattr("hpcshape.uncertainty.short_waves._GRID_POINTS", {2: 3200, 3: 16000})
    bounds = np.array([[0.0, 1, 0], [2, 2, 1]])[:, : len(lengths)]
    series = expand(bounds, lengths, 0.6, 100)
    points = np.array([[0.3, 1.5, 0.5], [0.4, 1.5, 0.5], [0.3, 1.7, 0.3], [1.9, 1.1, 0.9]]) + 0.02
    points = points[:, : len(lengths)]
    draws = np.random.default_rng(0).normal(size=(2000, len(series.eigenvalues)))
    kept, rest = series.at(points), ShortWaves(series, points).of(draws)
    exact = np.exp(-(np.abs(points[:, None] - points) / lengths).sum(axis=2))
    assert np.abs(kept @ kept.T - exact).max() > 0.25
    np.testing.assert_allclose(kept @ kept.T + rest.T @ rest / 2000, exact, atol=0.05)
    assert np.abs(rest.T @ draws / 2000).max() < 0.07
