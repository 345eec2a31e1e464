"""Error rates and power, on made-up ensembles whose true means and variances are known."""

import re

import numpy as np
import pytest
from scipy import stats

from analysis.statistics.comparison import Verdict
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


def means(counts, expected=MEAN[None], tolerance=0.05):
    test = MeansTest(sample_of(expected))
    test.add(spectra(counts))
    return test.verdict("true", tolerance)


def variances(counts, theory):
    if theory.ndim == 4:
        theory = (sample_of(theory), [spectra(theory)])
    return judge_variances(SCENARIO, TIMES, (sample_of(counts), [spectra(counts)]), theory, "true")


def assert_rare(trial, repeats, rate=0.01, outcome="differs"):
    alarms = sum(trial().outcome == outcome for _ in range(repeats))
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
    assert verdict.by == pytest.approx(0.04 / 2**0.5, rel=0.3)  # the root mean square of a sine


def test_the_verdict_says_when_a_difference_starts_and_how_large_it_is():
    counts = counting(np.random.default_rng(4), 32)
    verdict = means(counts, (MEAN / np.where(TIMES >= 6, 1.25, 1)[:, None, None])[None])
    assert verdict.since == 6
    assert verdict.by == pytest.approx(0.25, abs=0.01)
    assert verdict.headline == f"differs by {verdict.by:.0%}"
    assert "0.3% allowed" in verdict.text


@pytest.mark.parametrize("end", [0, -1])
def test_a_far_tail_is_not_judged_unless_the_ensemble_fills_it(end):
    random, theory = np.random.default_rng(5), 1e4 * MEAN
    theory[..., end] = 300
    for truth, outcome in [(900, "agrees"), (1e6, "differs")]:
        mean = theory.copy()
        mean[..., end] = truth
        verdict = means(random.poisson(mean, (16, *mean.shape)), theory[None])
        assert verdict.outcome == outcome


def mild(random, n):
    return shared(random, n, 0.05)


def moderate(random, n):
    return shared(random, n, 0.1)


def long(*values):
    return pytest.param(*values, marks=pytest.mark.validation)


@pytest.mark.parametrize("truth", [0.949, 1.051])
@pytest.mark.parametrize(
    ("law", "n", "repeats"),
    [
        (moderate, 16, 30),
        *(long(*case, 500) for case in [(mild, 8), (moderate, 32), (shared, 128), (frozen, 24)]),
        long(clutches, 16, 500),
    ],
)
def test_means_just_beyond_the_tolerance_are_seldom_said_to_agree(law, n, repeats, truth):
    random = np.random.default_rng(n)
    assert_rare(lambda: means(law(random, n), MEAN[None] / truth), repeats, outcome="agrees")


@pytest.mark.parametrize("truth", [0.97, 1.03])
@pytest.mark.parametrize("repeats", [20, long(500)])
def test_the_stated_bound_holds_the_true_difference(truth, repeats):
    random = np.random.default_rng(8)
    bounds = [means(shared(random, 16), MEAN[None] / truth).within for _ in range(repeats)]
    assert np.sum(np.array(bounds) < 0.03) <= stats.binom.ppf(0.999, repeats, 0.01)


def test_the_bound_is_that_of_two_one_sided_t_tests():
    factors = 1 + 0.02 * stats.norm.ppf((np.arange(20) + 0.5) / 20)
    verdict = means(1e4 * MEAN * factors[:, None, None, None], 1e4 * MEAN[None] / 0.995)
    low, _ = stats.t.interval(0.98, 19, 0.995, 0.995 * stats.sem(factors))
    assert verdict.within == pytest.approx(1 - low)
    assert verdict.headline == "agrees within 1.7%"  # 1.63%, rounded up


def test_a_small_ensemble_does_not_agree_merely_because_no_difference_shows():
    random = np.random.default_rng(9)
    verdict = means(shared(random, 8))
    assert (verdict.differs, verdict.outcome) == (False, "cannot tell")
    assert verdict.headline == f"cannot tell: run {verdict.more:,} more"
    assert f"run.realisations={8 + verdict.more})" in verdict.text
    assert means(shared(random, 8), tolerance=0.5).outcome == "agrees"
    alike = means(random.poisson(100 * MEAN, (5, *MEAN.shape)), 100 * MEAN[None])
    assert (alike.within < 0.05, alike.outcome) == (True, "cannot tell")


@pytest.mark.parametrize("truth", [1, 0.975, 1.025, 1.05])
@pytest.mark.parametrize(("n", "repeats"), [(8, 5), long(4, 200), long(12, 200)])
def test_running_as_many_more_as_it_says_settles_it_whatever_the_truth(truth, n, repeats):
    random, outcomes = np.random.default_rng(n), []
    for _ in range(repeats):
        counts = moderate(random, n)
        if more := (verdict := means(counts, MEAN[None] / truth)).more:
            verdict = means(np.concatenate([counts, moderate(random, more)]), MEAN[None] / truth)
        outcomes.append(verdict.outcome)
    assert outcomes.count("cannot tell") <= stats.binom.ppf(0.999, repeats, 0.05)
    if wrong := {1: "differs", 1.05: "agrees"}.get(truth):  # two looks, at 1% each
        assert outcomes.count(wrong) <= stats.binom.ppf(0.999, repeats, 0.02)


def test_it_asks_for_no_more_than_a_few_times_what_the_true_scatter_needs():
    random = np.random.default_rng(10)
    asked = np.median([16 + means(shared(random, 16)).more for _ in range(9)])
    least = (2 * stats.norm.isf(0.01) * 0.2 / 0.05) ** 2  # for one quantity and one test
    assert least < asked < 4 * least


def test_the_smaller_number_that_it_offers_mostly_shows_a_true_agreement():
    random, agreed = np.random.default_rng(14), 0
    for _ in range(20):
        counts = shared(random, 16)
        hoped = re.search(r"([\d,]+) will probably do", means(counts).text)[1].replace(",", "")
        agreed += (
            means(np.concatenate([counts, shared(random, int(hoped) - 16)])).outcome == "agrees"
        )
    assert agreed >= stats.binom.ppf(0.001, 20, 0.8)


def test_it_offers_fewer_where_a_large_difference_all_but_shows():
    factors = 1 + 0.3 * stats.norm.ppf((np.arange(12) + 0.5) / 12)
    counts = 100 * MEAN * factors[:, None, None, None]
    verdict = means(counts, 100 * MEAN[None] / 1.5)
    offered = int(re.search(r"is real, (\d+) will probably do", verdict.text)[1])
    assert verdict.more > 20 * offered
    assert means(np.resize(counts, (offered, *MEAN.shape)), 100 * MEAN[None] / 1.5).differs


def test_more_realisations_are_not_asked_for_if_the_theory_is_too_noisy():
    random = np.random.default_rng(11)
    verdict = means(shared(random, 16), shared(random, 16))
    assert (verdict.headline, verdict.more) == ("cannot tell", None)


@pytest.mark.parametrize("truth", [0.74, 1.26])
@pytest.mark.parametrize("repeats", [10, long(500)])
def test_variances_just_beyond_the_tolerance_are_seldom_said_to_agree(truth, repeats):
    random = np.random.default_rng(12)
    assert_rare(lambda: variances(frozen(random, 32), MEAN / truth), repeats, outcome="agrees")


def test_true_variances_agree_once_there_are_as_many_realisations_as_it_asks_for():
    random = np.random.default_rng(13)
    first = variances(frozen(random, 8), MEAN)
    assert first.outcome == "cannot tell"
    assert variances(frozen(random, 8 + first.more), MEAN).outcome == "agrees"


def test_a_verdict_can_be_made_as_in_the_first_release():
    assert Verdict(False, "text", 0.5, None).headline == "no verdict"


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


@pytest.mark.validation
@pytest.mark.parametrize(("factor", "wrong"), [(1, "differs"), (1.051, "agrees")])
@pytest.mark.parametrize("theory", ["exact", "with its own scatter"])
def test_paired_verdicts_are_seldom_wrong_however_good_and_bad_the_years(factor, wrong, theory):
    random = np.random.default_rng(14)

    def trial():
        paths = 20 * MEAN * random.lognormal(0, 0.6, (16, len(TIMES), 1, 1))
        solved = paths if theory == "exact" else random.poisson(paths)
        test = MeansTest(sample_of(solved), paths=200)
        test.add(spectra(random.poisson(factor * paths)), spectra(solved))
        return test.verdict("true")

    assert_rare(trial, 150, outcome=wrong)
    assert trial().outcome == ({"agrees", "differs"} - {wrong}).pop()
