"""False alarms and power, on made-up ensembles whose true means and variances are known."""

import numpy as np
import pytest
from scipy import stats

from analysis.statistics.comparison.means import Averages, MeansTest, Sample
from analysis.statistics.comparison.variances import judge_variances
from tests.support.made_up import scenario_of

SCENARIO = scenario_of(1, duration=10, every=0.5, output={"bin_width": 0.25})
TIMES, X = SCENARIO.run.record_times(), np.arange(16) * 0.25 + 0.125
MEAN = np.ones((21, 1, 1)) * 400 * np.exp(-1.5 * X)
WAVE = np.sin(3 * (TIMES[:, None, None] - X))


def counting(random, n):
    return random.poisson(MEAN, (n, *MEAN.shape))


def frozen(random, n):
    return np.repeat(counting(random, n)[:, :1], len(TIMES), axis=1)


def shared(random, n, sd=0.2):
    """Every bin and time of a realisation shares one lognormal factor."""
    return random.poisson(MEAN * random.lognormal(-(sd**2) / 2, sd, (n, 1, 1, 1)))


def skewed(random, n):
    return shared(random, n, 0.6)


def clutches(random, n):
    return 10 * random.poisson(MEAN / 10, (n, *MEAN.shape))


def waves(random, n):
    """Waves of any phase, whose mean is level."""
    phase = random.uniform(0, 2 * np.pi, (n, 1, 1, 1))
    return random.poisson(MEAN * np.exp(np.sin(3 * (TIMES[:, None, None] - X) + phase)) / np.i0(1))


def spectra(counts):
    return np.stack([counts, counts * np.exp(X)], axis=-1).astype(float)


def sample_of(counts):
    sample = Sample(Averages(SCENARIO, TIMES, spectra(MEAN)))
    sample.add(spectra(counts))
    return sample


def means(counts, expected=MEAN[None]):
    test = MeansTest(sample_of(expected))
    test.add(spectra(counts))
    return test.verdict("true")


def variances(counts, theory):
    if theory.ndim == 4:
        theory = (sample_of(theory), [spectra(theory)])
    return judge_variances(SCENARIO, TIMES, (sample_of(counts), [spectra(counts)]), theory, "true")


def assert_rare(trial, repeats, rate=0.01):
    alarms = sum(bool(trial().differs) for _ in range(repeats))
    assert alarms <= stats.binom.ppf(0.999, repeats, rate)


SIZES = [
    (4, 15),
    (16, 15),
    *(pytest.param(n, 500, marks=pytest.mark.validation) for n in (3, 8, 64)),
]


@pytest.mark.parametrize("law", [counting, frozen, shared, skewed, clutches, waves])
@pytest.mark.parametrize(("n", "repeats"), SIZES)
def test_true_means_raise_few_false_alarms(law, n, repeats):
    random = np.random.default_rng(n)
    assert_rare(lambda: means(law(random, n)), repeats)


@pytest.mark.parametrize("law", [counting, frozen, shared])
@pytest.mark.parametrize(
    ("n", "repeats"), [(8, 15), pytest.param(32, 500, marks=pytest.mark.validation)]
)
def test_true_variances_raise_few_false_alarms(law, n, repeats):
    random = np.random.default_rng(n)
    truth = MEAN + (law is shared) * np.expm1(0.04) * MEAN**2
    assert_rare(lambda: variances(law(random, n), truth), repeats)
    assert_rare(lambda: variances(law(random, n), law(random, n)), repeats)


def test_two_ensembles_of_one_law_have_the_same_means():
    random = np.random.default_rng(1)
    assert_rare(lambda: means(shared(random, 64), shared(random, 8)), 20)


def test_two_percent_is_found_among_counting_noise():
    random = np.random.default_rng(2)
    assert all(means(counting(random, 16), MEAN[None] * 1.02).differs for _ in range(10))


def test_a_faint_wave_that_changes_no_total_is_found_by_its_shape():
    verdict = means(counting(np.random.default_rng(3), 16), (MEAN * (1 + 0.04 * WAVE))[None])
    assert verdict.differs
    assert "the shape of the spectrum" in verdict.text


def test_the_verdict_says_when_a_difference_starts_and_how_large_it_is():
    counts = counting(np.random.default_rng(4), 32)
    verdict = means(counts, (MEAN / np.where(TIMES >= 6, 1.25, 1)[:, None, None])[None])
    assert verdict.since == 6
    assert "(+25%)" in verdict.text


def test_the_stated_resolution_is_where_a_difference_starts_to_show():
    counts = shared(np.random.default_rng(5), 64, 0.05)
    level = MEAN[None] * counts.mean() / MEAN.mean()
    stated = float(means(counts, level).text.split("about ")[1].split("%")[0]) / 100
    assert means(counts, level / (1 + 1.2 * stated)).differs
    assert not means(counts, level / (1 + 0.5 * stated)).differs


@pytest.mark.parametrize("factor", [0.7, 1.4])
def test_a_wrong_variance_is_found(factor):
    verdict = variances(counting(np.random.default_rng(6), 16), factor * MEAN)
    assert verdict.differs
    assert verdict.tests["found"][0] == pytest.approx(1 / factor, abs=4 * verdict.tests["error"][0])


def test_a_count_that_never_varies_is_judged_too():
    fixed = np.repeat(MEAN[None], 8, axis=0)
    assert means(fixed * (1 + 1e-9)).differs is False
    assert means(fixed * 0).differs


def test_too_few_realisations_or_organisms_give_no_verdict():
    random = np.random.default_rng(7)
    assert means(counting(random, 1)).differs is None
    assert means(counting(random, 2)).differs is None
    assert means(random.poisson(MEAN / 1000, (5, *MEAN.shape)), MEAN[None] / 1000).differs is None
