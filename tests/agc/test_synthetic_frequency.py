import numpy as np
import pandas as pd
import pytest
from feeders import real_file
from pytest import approx

from cosim.agc.synthetic_frequency import synthetic_deviation_hz

WEEK_S = 7 * 86_400


def figures_mhz(deviation_mhz, lags):
    """The RMS deviation, and the RMS change over each of these numbers of samples."""
    changes = [deviation_mhz[lag:] - deviation_mhz[:-lag] for lag in lags]
    return [np.sqrt(np.mean(each**2)) for each in (deviation_mhz, *changes)]


def synthetic_mhz(name, seed=1):
    return 1000 * synthetic_deviation_hz(name, WEEK_S, seed).values


@pytest.mark.parametrize(
    ("name", "expected"), [("synthetic-frequency", (19, 14)), ("synthetic-frequency-gb", (83, 35))]
)
def test_the_figures_of_the_manual(name, expected):
    assert figures_mhz(synthetic_mhz(name), [60]) == approx(expected, rel=0.06)


def test_it_moves_as_continental_europe_does():
    real_mhz = pd.read_csv(real_file("frequency/sites_1s.csv"))[["LIS", "SIC", "KK", "LAU", "SPL"]].to_numpy()
    lags = [1, 2, 10, 30, 60, 300, 1200]
    assert figures_mhz(synthetic_mhz("synthetic-frequency"), lags) == approx(figures_mhz(real_mhz, lags), rel=0.12)


def test_it_moves_as_britain_does():
    real_mhz, lags = 1000 * (pd.read_csv(real_file("frequency/gb_15s.csv")).Frequency.to_numpy() - 50), [1, 4, 20, 240]
    assert figures_mhz(synthetic_mhz("synthetic-frequency-gb")[::15], lags) == approx(
        figures_mhz(real_mhz, lags), rel=0.12
    )


def test_a_longer_record_begins_with_the_shorter():
    hour = synthetic_deviation_hz("synthetic-frequency", 3600, 1).values
    assert 1000 * hour == approx(synthetic_mhz("synthetic-frequency")[:3600])
    assert abs(np.corrcoef(synthetic_mhz("synthetic-frequency"), synthetic_mhz("synthetic-frequency", 2))[0, 1]) < 0.15
