"""The files that ``cosim init`` writes."""

import datetime as dt
from pathlib import Path
from string import Template
from typing import NamedTuple

from cosim.common.errors import InputError, suggestion, writing
from cosim.config.base import chosen
from cosim.inputs.experiment import starter_prices as made_up

USUAL_MARKET = "pjm-2025"

_EXPERIMENT = Template("""\
# One battery on the 33-bus feeder plans a day for profit, selling $product and trading energy.
# THE PRICES ARE MADE UP, so the profit is no forecast until you name real ones.
# Try:  cosim plan experiment.toml -o plan.csv    cosim run experiment.toml --report
# Paths are relative to this file.
seed = 1
start = "$start"     # the made-up prices run from $first_day to $last_day
duration_s = 86400

[signal]
source = $source # a stand-in. Name the market's own record, and check it with: cosim signal FILE
scale_mw = 3.0                 # the fleet sells at most this much
step_s = $step_s                     # the AGC step

[market]
rules = $rules # or $other_rules
prices = "made-up-prices.csv"                  # real ones: $publisher
energy_prices = "made-up-energy-prices.csv"    # check a file with: cosim prices FILE
$terms
[plan]
horizon_h = 24
foresight = "perfect"          # flatters the profit. With "yesterday" the plan sees the prices of the day before

[[microgrid]]                  # repeat this table for each microgrid
name = "site"
grid = "case33bw"              # or a pandapower, MATPOWER or OpenDSS file. Check: cosim grid FILE
strategy = "profit"            # "cost" offers all that it can, around fixed baselines
network_model = "ac"           # holds voltages; "dc" is lossless
meter = "ders"                 # at the DERs' own terminals; at the "tie" they must also cancel the loads' errors
limits = { unrated_mva = 8.0, vm_min_pu = 0.9 }     # this grid has no ratings of its own
load = { sigma = 0.05, correlation_time_s = 300 }   # sigma is a share of each load's forecast
risk = { capacity = 0.1, line = 0.001 }             # chances of falling short, and of passing a limit
# For loads that change through the day, add to load:  profile = { source = "meter.csv", unit = "kW" }

[[microgrid.der]]              # repeat this table for each DER, or name a file in the microgrid: ders = "ders.csv"
name = "battery"
bus = 2
p_min_mw = -2.0
p_max_mw = 2.0
energy_mwh = 4.0
soc_min = 0.1
soc_max = 0.9
wear_cost = 10.0               # for each MWh, in or out
""")


class _Starter(NamedTuple):
    product: str
    source: str
    step_s: int
    publisher: str
    capacity: made_up.Shapes
    energy: made_up.Shapes
    capacity_row_h: int = 1
    terms: str = ""  # more lines for [market]


_PJM = _Starter("regulation", "synthetic-regd", 2, "PJM's Data Miner", made_up.PJM_CAPACITY, made_up.PJM_ENERGY)
_EUROPE = "regelleistung.net, and SMARD for energy"
_POOL = "# minimum_offer_mw = 0       # offers under 1 MW are not sold, unless you are part of a larger pool\n"
# RegD also stands in for the slower signals, since RegA's strong downward bias would rule a battery's plan.
_STARTERS = {
    "pjm-2025": _PJM,
    "pjm": _PJM,
    "caiso": _Starter("regulation", "synthetic-regd", 4, "gridstatus", made_up.CAISO_CAPACITY, made_up.CAISO_ENERGY),
    "fcr": _Starter("FCR", "synthetic-frequency", 2, _EUROPE, made_up.FCR_CAPACITY, made_up.GERMAN_ENERGY, 4, _POOL),
    "afrr": _Starter("aFRR", "synthetic-regd", 4, _EUROPE, made_up.AFRR_CAPACITY, made_up.GERMAN_ENERGY, 4, _POOL),
}


def _experiment(market: str) -> str:
    starter = _STARTERS[market]
    return _EXPERIMENT.substitute(
        starter._asdict(),
        source=f'"{starter.source}"'.ljust(21),
        rules=f'"{market}"'.ljust(22),
        other_rules=", ".join(other for other in _STARTERS if other != market),
        start=f"{made_up.FIRST_DAY + dt.timedelta(days=1):%Y-%m-%d %H:%M}",  # so that there is a yesterday
        first_day=made_up.FIRST_DAY.date(),
        last_day=made_up.FIRST_DAY.date() + dt.timedelta(days=made_up.DAYS - 1),
    )


def write_starter(folder: Path, market: str = USUAL_MARKET) -> list[Path]:
    """An experiment under the rule book ``market``, and its two files of prices."""
    if (market := chosen(str(market), _STARTERS)) not in _STARTERS:
        raise InputError(
            f'there is no market "{market}".{suggestion(market, _STARTERS)} The markets are {", ".join(_STARTERS)}.'
        )
    starter = _STARTERS[market]
    contents = {
        folder / "experiment.toml": _experiment(market),
        folder / "made-up-prices.csv": made_up.price_table(starter.capacity, starter.capacity_row_h, stream=0),
        folder / "made-up-energy-prices.csv": made_up.price_table(starter.energy, 1, stream=1),
    }
    with writing(folder):
        for path in contents:
            if path.exists():
                raise InputError(f'"{path}" exists, so nothing was written. Choose another folder.')
        folder.mkdir(parents=True, exist_ok=True)
        for path, text in contents.items():
            path.write_bytes(text.encode())
    return list(contents)
