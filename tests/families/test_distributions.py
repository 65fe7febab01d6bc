import numpy as np
import pytest
from scipy import stats

from shorth.families import FAMILIES
from shorth.families.survival import GivenSurvival

# The rest are in test_zeros_and_shares.py.
COMPILED = [name for name, family in FAMILIES.items() if family.kernel is not None]
COMPILED.remove("quasi-poisson")  # its distribution is a Tweedie
COUNTS = [name for name in COMPILED if FAMILIES[name].discrete]
CONTINUOUS = [name for name in COMPILED if name not in COUNTS]


def random_law(name, rng, size=30, largest=3000):
    family = FAMILIES[name]
    mu = (
        rng.uniform(0.01, 0.99, size)
        if family.has_trials
        else largest ** rng.uniform(-0.4, 1, size)
    )
    dispersion = 10 ** rng.uniform(-2.5 if family.discrete else -1, 0.3, size)
    return family.distribution(mu, dispersion, rng.integers(1, 200, size) * 1.0, np.ones(size))


@pytest.mark.parametrize("mass", [0.3, 0.8, 0.95, 0.995])
@pytest.mark.parametrize("name", COUNTS)
def test_shortest_count_interval_is_the_brute_force_leftmost(name, mass):
    law = random_law(name, np.random.default_rng(1), largest=1500)
    for at, found in enumerate(zip(*law.shortest(mass), strict=True)):
        one = {key: value[at] for key, value in law.parameters.items()}
        top = one["n"] if FAMILIES[name].has_trials else law.in_scipy.ppf(1 - 1e-7, **one) + 5
        before = np.r_[0, np.exp(law.in_scipy.logpmf(np.arange(top + 1), **one)).cumsum()]
        ends = np.searchsorted(before, before + mass - 1e-12)
        widths = np.where(ends < before.size, ends - np.arange(before.size), np.inf)
        assert found == (widths.argmin(), ends[widths.argmin()] - 1)


@pytest.mark.parametrize("name", CONTINUOUS)
def test_shortest_continuous_interval_beats_a_fine_grid(name):
    law = random_law(name, np.random.default_rng(2))
    lower, upper = law.shortest(0.9)
    np.testing.assert_allclose(law.cdf(upper) - law.cdf(lower), 0.9, atol=1e-9)
    below = np.linspace(1e-9, 0.1 - 1e-9, 2000)[:, None]
    assert (upper - lower <= (law.ppf(below + 0.9) - law.ppf(below)).min(axis=0) * (1 + 1e-9)).all()


@pytest.mark.parametrize("count", [3, 4000])  # few draws go through NumPy, many through a table
@pytest.mark.parametrize("name", COMPILED)
def test_draws_follow_the_distribution(name, count):
    rng = np.random.default_rng(3)
    law = random_law(name, rng, size=12_000 // count, largest=40)
    draws = law.draw(count, rng).T
    uniform = law.cdf(draws)
    if FAMILIES[name].discrete:
        uniform -= rng.random(draws.shape) * law.pdf(draws)
    assert stats.kstest(uniform.ravel(), "uniform").pvalue > 1e-3


@pytest.mark.parametrize("name", ["negative-binomial", "beta-binomial", "gamma", "weibull"])
def test_normal_scores_are_scipys_probabilities_and_quantiles(name):
    rng = np.random.default_rng(4)
    law = random_law(name, rng, size=200, largest=500)
    theirs, y, scores = (
        law.in_scipy(**law.parameters),
        law.rvs(random_state=rng),
        rng.normal(0, 1.5, 200),
    )
    np.testing.assert_allclose(stats.norm.cdf(law.score(y)), theirs.cdf(y), atol=1e-8)
    np.testing.assert_allclose(law.at_score(scores), theirs.ppf(stats.norm.cdf(scores)), rtol=1e-7)


def test_a_score_keeps_its_digits_where_a_probability_would_round_to_one():
    law = FAMILIES["negative-binomial"].distribution(np.array([5.0]), 0.1, 1, 1)
    expected = stats.norm.isf(stats.nbinom.sf(200, 10, 10 / 15))
    assert law.score(np.array([200.0])) == pytest.approx(expected) and expected > 15
    assert law.at_score(expected) == 200


def test_a_survivor_of_an_exponential_life_starts_afresh():
    ones = np.ones(2)
    fresh = FAMILIES["weibull"].distribution(np.array([2.0, 5]), 1.0, ones, ones)
    older = GivenSurvival(fresh, np.array([3.0, 40]))
    np.testing.assert_allclose(older.ppf(0.3), fresh.ppf(0.3) + older.survived)
    np.testing.assert_allclose(older.mean(), [5, 45])
    np.testing.assert_allclose(older.shortest(0.9)[0], older.survived)


def test_many_trials_are_tabulated_only_where_they_matter():
    trials, p = np.array([1e6, 1e6, 1e5]), np.array([0.3, 2e-6, 0.999])
    law = FAMILIES["beta-binomial"].distribution(p, 0.0, trials, trials)
    np.testing.assert_allclose(law.ppf(0.9), stats.binom.ppf(0.9, trials, p), rtol=2e-5)
    np.testing.assert_allclose(
        law.cdf(trials * p), stats.binom.cdf(trials * p, trials, p), atol=1e-3
    )
