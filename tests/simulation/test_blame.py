from types import SimpleNamespace

import numpy as np
import pytest
from feeders import der, feeder, microgrid

from cosim.simulation.blame import most_to_blame


@pytest.mark.parametrize(("buses", "count"), [(10, 40), (10, 600), (300, 600)])
@pytest.mark.parametrize("seed", range(2))
def test_it_finds_the_der_that_leaving_each_out_would(buses, count, seed):
    rng = np.random.default_rng(seed)
    lines = [(int(rng.integers(max(0, bus - 8), bus)), bus, 1.0) for bus in range(1, buses)]
    base_mw = rng.uniform(-1, 3, count) / count
    ders = [der(int(rng.integers(1, buses)), -1, 1, mw) for mw in base_mw]
    site = microgrid(feeder(lines, {1: 0.1}), ders)
    network, load_mw, cases = site.network, site.loads.mean_mw, []
    without_each = network.limits.excess(network.solve(base_mw - np.diag(base_mw), np.tile(load_mw, (count, 1))))
    counting = SimpleNamespace(solve=lambda der_mw, loads: cases.append(len(der_mw)) or network.solve(der_mw, loads))
    for limit in (buses - 1, buses // 2, buses + buses // 2, 2 * buses - 3):  # two voltages, and two loadings
        cases.clear()
        assert most_to_blame(site, counting, limit, base_mw, load_mw) == without_each[limit].argmin()
        assert sum(cases) < 200
