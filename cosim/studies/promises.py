"""Holding a bid to its promises: many load draws against the dispatch behind it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import ndtr

from cosim.bidding.bids import BindingBid
from cosim.bidding.taps.ranges import guarded
from cosim.common.arrays import SIGNS, Indices, Matrix, UpDown, Vector, row_blocks
from cosim.common.intervals import rate
from cosim.common.streams import stream
from cosim.config.microgrid import LoadConfig
from cosim.market.offers import Bid
from cosim.resources.microgrid import Microgrid

_NUMBERS_AT_ONCE = 1_000_000
_SLACK_MW = 1e-6
_SLACK = 0.03  # of the tolerances for a violation; it covers the rounding of a bid that sits on a limit


def _errors_mw(
    microgrid: Microgrid, law: LoadConfig, draws: int, rng: np.random.Generator
) -> Iterator[tuple[Matrix, Vector]]:
    """Independent load errors and skies, a batch at a time."""
    widest = max(microgrid.loads.sources, len(microgrid.network.limits.bus_labels), microgrid.feeder.nodes)
    batch = max(64, _NUMBERS_AT_ONCE // widest)
    for first in range(0, draws, batch):
        normals = rng.standard_normal((min(batch, draws - first), microgrid.loads.sources))
        if (freedom := law.tail_freedom) is not None:
            normals *= np.sqrt((freedom - 2) / rng.chisquare(freedom, (len(normals), 1)))
        yield microgrid.loads.error_mw(normals), rng.standard_normal(len(normals))


class _Tally:
    """How often one direction's bid fell short, and how often each line or bus left its limits."""

    def __init__(self, microgrid: Microgrid, bid: Bid, sign: int) -> None:
        self._microgrid, self._bid, self._sign = microgrid, bid, sign
        network, mean_mw = microgrid.as_metered, microgrid.loads.mean_mw[None]
        self._limits, self._limit_mw = network.limits, microgrid.lines.limit_mw
        self._flow_mw = microgrid.lines.dc.at(bid.der_mw[None], mean_mw)[0]
        self._schedule_mw = network.solve(microgrid.ders.p_base_mw[None], mean_mw).import_mw.item()
        self._dc_draws = self._dc_short = self._ac_draws = self._ac_short = self._unconverged = 0
        self._dc_over = np.zeros(len(self._flow_mw), dtype=np.int64)
        self._ac_out = np.zeros(len(self._limits.labels), dtype=np.int64)

    def _der_mw(self, sky: Vector) -> Matrix:
        """The bid's dispatch, with PV giving no more than there is."""
        return np.minimum(self._bid.der_mw, self._microgrid.ders.available_mw(sky))

    def count_dc(self, total_error_mw: Vector, flow_error_mw: Matrix, sky: Vector) -> None:
        ders = self._microgrid.ders
        total_mw = np.sum(self._bid.der_mw - ders.p_base_mw) - total_error_mw * (not self._microgrid.meters_ders)
        flow_mw = self._flow_mw + flow_error_mw
        if np.any(ders.available_sigma_mw):
            factors = self._microgrid.lines.dc.site_factors.T[self._microgrid.feeder.sites.of_der]
            weights = np.column_stack([np.ones(len(ders.names)), factors])
            lack_mw = ders.lacking_mw(self._bid.der_mw, sky, weights)
            total_mw, flow_mw = total_mw - lack_mw[:, 0], flow_mw - lack_mw[:, 1:]
        self._dc_draws += len(total_mw)
        self._dc_short += int(np.sum(self._sign * total_mw < self._bid.capacity_mw - _SLACK_MW))
        self._dc_over += np.sum(np.abs(flow_mw) > self._limit_mw + _SLACK_MW, axis=0)

    def count_ac(self, error_mw: Matrix, sky: Vector) -> None:
        microgrid, limits, load_mw = self._microgrid, self._limits, self._microgrid.loads.mean_mw + error_mw
        flows = microgrid.as_metered.solve_quickly(self._der_mw(sky), load_mw)
        idle = microgrid.network.solve_quickly(np.tile(microgrid.ders.p_base_mw, (len(sky), 1)), load_mw)
        metered_mw = self._sign * (self._schedule_mw - flows.import_mw)
        self._ac_draws += len(error_mw)
        self._ac_short += int(np.sum(~(metered_mw >= self._bid.capacity_mw - _SLACK_MW)))
        self._unconverged += int(np.sum(~flows.converged))
        # A limit that the same loads break on their own counts only where the bid makes it worse.
        self._ac_out += np.sum(~(limits.excess(flows) <= np.fmax(limits.excess(idle), 0) + _SLACK), axis=1)

    def _gaussian_line_rates(self) -> Vector:
        sigma_mw = np.maximum(self._microgrid.loads.flow_sigma_mw(self._microgrid.lines.dc), 1e-12)
        limit_mw = self._limit_mw + _SLACK_MW
        return np.asarray(ndtr((self._flow_mw - limit_mw) / sigma_mw) + ndtr((-self._flow_mw - limit_mw) / sigma_mw))

    def result(self) -> dict[str, Any]:
        labels, buses = self._limits.branch_labels, self._limits.bus_labels
        expected = self._gaussian_line_rates()
        # Chosen before the draws are seen, so that its interval is honest.
        line = int(np.argmax(expected))

        def worst(counts: Indices, names: tuple[str, ...]) -> dict[str, Any]:
            where = names[counts.argmax()] if counts.any() else None
            return rate(int(counts.max(initial=0)), self._ac_draws) | {"where": where}

        dc_line = {
            "where": self._microgrid.feeder.branches.labels[line] if expected[line] > 0 else None,
            "gaussian": float(expected[line]),
        }
        dc = {
            "capacity": rate(self._dc_short, self._dc_draws),
            "line": rate(int(self._dc_over[line]), self._dc_draws) | dc_line,
        }
        return {
            "capacity_mw": self._bid.capacity_mw,
            # A capacity at the meter makes no promise about lossless flows.
            "dc": None if self._microgrid.holds_ac else dc,
            "ac": {
                "capacity": rate(self._ac_short, self._ac_draws),
                "line": worst(self._ac_out[len(buses) :], labels),
                "voltage": worst(self._ac_out[: len(buses)], buses),
                "unconverged": self._unconverged,
            },
        }


def _checked(
    microgrid: Microgrid, bid: Bid, sign: int, law: LoadConfig, seed: int, draws: int, ac_draws: int
) -> _Tally:
    loads, tally = microgrid.loads, _Tally(microgrid, bid, sign)
    if not (loads.own_sigma_mw.any() or loads.shared_mw.any() or np.any(microgrid.ders.available_sigma_mw)):
        draws = ac_draws = 1  # every draw would be the same
    dc_draws = 1 if microgrid.holds_ac else draws
    for error_mw, sky in _errors_mw(microgrid, law, dc_draws, stream(seed, "promises", microgrid.name)):
        tally.count_dc(error_mw.sum(axis=1), microgrid.lines.dc.of_loads(error_mw), sky)
    for error_mw, sky in _errors_mw(microgrid, law, ac_draws, stream(seed, "promises in AC", microgrid.name)):
        for cases in row_blocks(len(sky), len(microgrid.ders.names)):
            tally.count_ac(error_mw[cases], sky[cases])
    return tally


def check_promises(
    binding: UpDown[BindingBid], law: LoadConfig, seed: int, draws: int, ac_draws: int
) -> dict[str, Any]:
    """Each bid is checked at the moment of the block that binds it. The fields are listed in docs/studies.md."""
    microgrid = binding.up.microgrid
    fields: dict[str, Any] = {
        "capacity_risk": microgrid.capacity_risk,
        "line_risk": microgrid.line_risk,
        "distribution": law.distribution,
    }
    for way, sign in SIGNS._asdict().items():
        moment, bid = binding.toward(sign)
        moment = guarded(moment)
        fields[way] = _checked(moment, bid, sign, law, seed, draws, ac_draws).result() if bid.capacity_mw > 0 else None
    return fields
