"""Short cuts for large fleets, against the plain table with a column for each DER."""

import numpy as np
from pytest import approx

from cosim.resources.absences import Absences
from cosim.resources.ders import Ders


def test_the_lack_of_sun_adds_up_der_by_der():
    rng, zeros = np.random.default_rng(0), np.zeros(200)
    sun_mw, power_mw = rng.uniform(0, 1, 200), rng.uniform(-0.2, 1.2, 200)
    sigma_mw = sun_mw * rng.choice([0, 1e-9, 0.1, 2], 200)
    ders = Ders(("",) * 200, zeros, sun_mw, zeros, zeros, zeros, zeros, available_sigma_mw=sigma_mw)
    sky, weights = rng.normal(0, 3, 500), rng.normal(size=(200, 3))
    lack_mw = np.maximum(power_mw - np.maximum(sun_mw + np.outer(sky, sigma_mw), 0), 0) * (sigma_mw > 0)
    assert ders.lacking_mw(power_mw, sky, weights) == approx(lack_mw @ weights, abs=1e-11)
    assert not ders.lacking_mw(zeros, sky, weights).any()


def test_only_the_changing_come_or_go():
    rng = np.random.default_rng(0)
    start_s, length_s = rng.uniform(0, 90_000, 500), rng.choice([0, 0, 0, 300], 500)
    from_h, to_h = rng.integers(0, 24 * 12, (2, 500)) / 12
    absences = Absences(start_s, start_s + length_s, from_h, to_h, np.zeros(500), clock_s=23.5 * 3600)
    for first_s in range(0, 90_000, 900):
        time_s = first_s + np.arange(0, 901, 60.0)
        absent, changing = np.isfinite(absences.forced_mw(time_s, np.ones(500))), absences.changing(time_s)
        assert set(np.flatnonzero(absent.any(axis=0) & ~absent.all(axis=0))) <= set(changing)
        assert len(changing) < 200
