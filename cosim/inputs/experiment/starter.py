"""The files that ``cosim init`` writes."""

from pathlib import Path

from cosim.common.errors import InputError, writing
from cosim.inputs.files.finding import bundled, read_bytes

_EXPERIMENT = """\
# Try:  cosim bid experiment.toml    cosim run experiment.toml
# Paths are relative to this file. Only a microgrid's name, grid and DERs are required.
seed = 1
duration_s = 1800              # leave it out to use the whole signal

[signal]
source = "signal.csv"          # synthetic RegD. Check your own with: cosim signal FILE
# column = "RegD"              # where the file has several
scale_mw = 0.5                 # what +1 asks for, and the capacity that the operator buys
step_s = 2                     # the AGC step

[market]
period_s = 900
rules = "caiso"                # or pjm-2025, pjm, fcr, afrr
# prices = "prices.csv"        # or a number, per MW and hour. Check a file with: cosim prices FILE
# energy_prices = 45.0         # the same, per MWh

[coordination]                 # matters with more than one microgrid
method = "consensus"           # or central, proportional, gdac, saddle-point
graph = "ring"

[[microgrid]]                  # repeat this table for each microgrid
name = "feeder"
grid = "case33bw"              # or a pandapower or MATPOWER file. Check it with: cosim grid FILE
ders = "ders.csv"              # or [[microgrid.der]] tables, or "controllable"
network_model = "ac"           # holds voltages and counts losses; "dc" is lossless
limits = { unrated_mva = 6.0, vm_min_pu = 0.9 }     # this grid has no ratings of its own
load = { sigma = 0.05, correlation_time_s = 300 }   # sigma is a share of each load's forecast
risk = { capacity = 0.1, line = 0.001 }             # chances of falling short, and of passing a limit
# For bids that change through the day, add to load:  profile = { source = "meter.csv", unit = "kW" }
"""

_DERS = """\
name,bus,p_min_kw,p_max_kw,p_base_kw,ramp_kw_per_s,cost_quadratic,energy_kwh,wear_cost
engine,17,100,900,500,40,8,,
fuel cell,24,0,600,300,20,12,,
battery,32,-400,400,0,400,0,800,10
"""


def write_starter(folder: Path) -> list[Path]:
    contents = {
        folder / "experiment.toml": _EXPERIMENT.encode(),
        folder / "ders.csv": _DERS.encode(),
        folder / "signal.csv": read_bytes(bundled("signals")["reg-d"]),
    }
    with writing(folder):
        for path in contents:
            if path.exists():
                raise InputError(f'"{path}" exists, so nothing was written. Choose another folder.')
        folder.mkdir(parents=True, exist_ok=True)
        for path, data in contents.items():
            path.write_bytes(data)
    return list(contents)
