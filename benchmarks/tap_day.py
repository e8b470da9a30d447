"""A whole real day of RegD at constant load, with moving taps, replayed in the OpenDSS engine with its own controls.

It reads ../shared/data, and takes a few minutes for each case. Arguments choose cases by their feeder.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

import cosim

sys.path.append(str(Path(__file__).parents[1] / "tests" / "support"))
from feeders import real_file
from plain_engine import PlainEngine, microgrid_on, operations

OWN_PU, EASED_PU = (0.95, 1.05), (0.9, 1.06)
CASES = [
    ("ieee13", ["675", "680", "634"], 1.0, OWN_PU),
    ("ieee13", ["675.1", "611.3", "645.2"], 1.0, OWN_PU),
    ("ieee34", ["840", "848", "830"], 0.25, OWN_PU),
    ("ieee34", ["840", "848", "830"], 0.25, EASED_PU),
    ("ieee34", ["840.1", "848.2", "830.3"], 0.25, EASED_PU),
    ("ieee123", ["65", "83", "450"], 1.0, OWN_PU),
    ("ieee123", ["65.1", "83.2", "450.3"], 1.0, OWN_PU),
]


def day(name, buses, total_mw, vm_pu):
    """The signal's scale is the fleet's whole range, and each direction follows it as far as its own award."""
    microgrid = microgrid_on(name, buses, total_mw / len(buses), limits={"vm_min_pu": vm_pu[0], "vm_max_pu": vm_pu[1]})
    signal = {"source": str(real_file("signals/regd_2020-07-22.csv")), "step_s": 2, "scale_mw": total_mw}
    experiment = {"signal": signal, "market": {"prices": 30, "minimum_offer_mw": 0}, "microgrid": [microgrid]}
    with tempfile.TemporaryDirectory() as folder:
        summary = cosim.run(experiment, Path(folder, "run.h5"))
        with cosim.open_run(Path(folder, "run.h5")) as trace:
            der_mw = trace.array("microgrids/m/der_mw")
    engine = PlainEngine(name, buses, vm_pu)
    first, allowed, (taps, excess) = engine.taps(), np.maximum(engine.excess(), 0), engine.follow(der_mw)
    bids = cosim.bid(experiment)["microgrids"]["m"]
    offers = ", ".join(
        f"{way} {bid['capacity_mw']:.3f} ({bid['frozen_taps_capacity_mw']:.3f})" for way, bid in bids.items()
    )
    print(
        f"{name} {buses} {vm_pu}: MW (frozen) {offers}; score {summary['score']}, "
        f"{summary['tracking']['missed_by_cause']} of {summary['steps']} steps missed; tap operations "
        f"{summary['ac']['tap_operations']}, in the engine {operations(first, taps)}; violations caused "
        f"{summary['ac']['caused_violation_steps']}, in the engine {((excess - allowed) > 1).any(axis=1).sum()}",
        flush=True,
    )


if __name__ == "__main__":
    for case in CASES:
        if case[0] in sys.argv[1:] or not sys.argv[1:]:
            day(*case)
