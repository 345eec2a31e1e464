import numpy as np
import pandas as pd
import pytest
from pytest import approx

from abm.errors import InputError
from analysis.statistics.waves import measure_waves
from tests.support.made_up import scenario_of, tables_of

SCENARIO = scenario_of(8, duration=10, every=0.1, output={"bin_width": 0.1})


def spectra(period, speed, amplitude=1.0):
    random = np.random.default_rng(1)
    t, x = SCENARIO.run.record_times()[:, None, None], np.arange(40) * 0.1
    phase = 2 * np.pi * (t - x / speed) / period + random.uniform(0, 7, (8, 1, 1, 1))
    counts = random.poisson(500 * np.exp(amplitude * np.sin(phase) - x))
    return pd.DataFrame(tables_of(SCENARIO, counts)["spectra"])


@pytest.mark.parametrize(("period", "speed"), [(1.7, 0.9), (3.1, -0.4)])
def test_period_and_speed_of_noisy_peaked_waves_out_of_phase(period, speed):
    found = measure_waves(spectra(period, speed)).iloc[0]
    assert found["period"] == approx(period, abs=4 * found["period_error"])
    assert found["speed"] == approx(speed, abs=4 * found["speed_error"])
    assert found["period_error"] < 0.002 * period
    assert found["share"] > 0.8


def test_noise_is_no_wave():
    assert measure_waves(spectra(1, 1, amplitude=0))["share"].item() < 0.1


def test_less_than_two_cycles_give_no_period():
    assert measure_waves(spectra(8, 1))["period"].isna().all()


def test_too_few_records_are_refused():
    with pytest.raises(InputError, match="8 records"):
        measure_waves(spectra(1, 1), after=9.8)


def test_a_realisation_that_dies_out_counts_while_it_lasted():
    table = spectra(1.7, 0.9)
    table.loc[table["time"] > np.where(table["realisation"] < 2, 0.2, 6), "count"] = 0
    found = measure_waves(table).iloc[0]
    assert found["realisations"] == 6
    assert (found["period"], found["speed"]) == approx((1.7, 0.9), rel=0.02)
    assert found["share"] > 0.8
