"""The range of taps of a moment, and what it means for that moment's bid and dispatch."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from cosim.bidding.region import Reach
from cosim.bidding.taps.chooser import Chooser, Ranges
from cosim.common.arrays import SIGNS, Indices, Matrix, UpDown, Vector
from cosim.network.regulators import Regulators, demand_of
from cosim.network.tap_guard import TapGuard, distinct_labels
from cosim.network.tap_range import TapRange
from cosim.resources.microgrid import Microgrid

_MOST_CHOICES = 15  # in a period, while the taps at rest stay the same
_RANGES_KEPT = 512

_known: WeakKeyDictionary[Regulators, dict[bytes, Ranges]] = WeakKeyDictionary()  # a bid and its dispatch ask alike


def _key(microgrid: Microgrid) -> bytes:
    ders, loads = microgrid.ders, microgrid.loads
    powers_mw = ders.p_min_mw, ders.p_base_mw, ders.p_max_mw, loads.mean_mw, loads.own_sigma_mw, loads.shared_mw
    numbers = np.concatenate([*powers_mw, [microgrid.line_risk], microgrid.taps], axis=None)
    return hashlib.sha256(numbers.tobytes()).digest()


def chosen_ranges(microgrid: Microgrid, regulators: Regulators) -> Ranges:
    """For one moment."""
    key, known = _key(microgrid), _known.setdefault(regulators, {})
    if (found := known.get(key)) is None:
        if len(known) >= _RANGES_KEPT:
            known.clear()
        found = known[key] = Chooser(microgrid, regulators).choose()
    return found


def ranges_of(stretches: Sequence[Microgrid], regulators: Regulators) -> TapRange:
    """As stretch × regulator. Where a fine profile makes very many, neighbours with the same taps at rest share one."""
    chosen: dict[tuple[int, bytes], TapRange] = {}
    keys = [(number * _MOST_CHOICES // len(stretches), each.taps.tobytes()) for number, each in enumerate(stretches)]
    for key, stretch in zip(keys, stretches, strict=True):
        if key not in chosen:
            chosen[key] = chosen_ranges(stretch, regulators).allowed
    return TapRange._make(map(np.array, zip(*(chosen[key] for key in keys), strict=True)))


def _worst_rest(regulators: Regulators, taps: TapRange, der_mw: Matrix, load_mw: Matrix, sign: int) -> Indices:
    """Where within their range and their bands the taps could stay, at this one case, and cost a direction most."""
    controls, gains = regulators.controls, regulators.gains
    (rest,) = regulators.settled(der_mw, load_mw, taps.present)
    (error_v,) = demand_of(controls, regulators.quick_solver(rest).solve(der_mw, load_mw).sensed_v).error_v
    most_v = np.maximum(controls.band_v / 2, np.abs(error_v))
    raising = np.sign(sign * gains.import_mw).astype(np.int64)
    step = raising * np.sign(controls.volts_per_tap).astype(np.int64)
    end = np.where(raising > 0, taps.raised, taps.lowered)
    for regulator in np.tile(np.argsort(-np.abs(gains.import_mw)), taps.span.max()):
        next_v = error_v - raising[regulator] * gains.control_v[:, regulator]
        if (end[regulator] - rest[regulator]) * step[regulator] > 0 and (np.abs(next_v) <= most_v).all():
            rest[regulator], error_v = rest[regulator] + step[regulator], next_v
    return np.asarray(rest)


def _lost_mw(microgrid: Microgrid, regulators: Regulators, move_mw: Vector, sign: int) -> float:
    """What a direction can lose at the tie because the taps rest elsewhere, and the loads follow the voltage."""
    der_mw, load_mw = (microgrid.ders.p_base_mw + move_mw)[None], microgrid.loads.mean_mw[None]
    worst = _worst_rest(regulators, chosen_ranges(microgrid, regulators).allowed, der_mw, load_mw, sign)
    bid, there = (regulators.quick_solver(taps).solve(der_mw, load_mw) for taps in (microgrid.taps, worst))
    return float(np.fmax(sign * (there.import_mw - bid.import_mw), 0.0).item())


def with_moving_taps(microgrid: Microgrid, reaches: UpDown[Reach]) -> UpDown[Reach]:
    """From the reaches of the :func:`guarded` microgrid, whose totals are those at the taps of its rest."""
    if (regulators := microgrid.regulators) is None:
        return reaches

    def reach(sign: int) -> Reach:
        own = reaches.toward(sign)
        lost_mw = 0.0 if microgrid.meters_ders else _lost_mw(microgrid, regulators, own.move_mw, sign)
        return own._replace(total_mw=own.total_mw - sign * lost_mw, obstacles=distinct_labels(own.obstacles))

    return SIGNS.each(reach)


def guarded(microgrid: Microgrid, narrowly: bool = False) -> Microgrid:
    """Where taps move: with a network whose limits hold throughout the range that is best for this moment."""
    if (regulators := microgrid.regulators) is None:
        return microgrid
    needed, allowed = chosen_ranges(microgrid, regulators)
    return replace(microgrid, network=TapGuard(regulators, needed if narrowly else allowed), regulators=None)
