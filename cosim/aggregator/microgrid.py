"""All that an aggregator knows of its microgrid before a period."""

from dataclasses import dataclass

from cosim.aggregator.ders import Ders
from cosim.aggregator.lines import LineLimits
from cosim.aggregator.loads import LoadForecast
from cosim.network.network import Network


@dataclass(frozen=True, eq=False)
class Microgrid:
    """A microgrid in one market period. Make one with :func:`cosim.microgrids`."""

    name: str
    network: Network
    lines: LineLimits
    ders: Ders
    loads: LoadForecast
    capacity_risk: float  # the paper's ε′
    line_risk: float  # its ε
    mileage_steps: float  # its k
    mileage_price: float
