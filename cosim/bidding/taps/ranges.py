"""The range of taps of a moment, and what it means for that moment's bid and dispatch."""

import hashlib
from collections.abc import Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from cosim.bidding.region import Reach
from cosim.bidding.taps.chooser import Chooser, Ranges
from cosim.common.arrays import SIGNS, UpDown
from cosim.network.regulators import Regulators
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


def _lost_mw(microgrid: Microgrid, regulators: Regulators, reaches: UpDown[Reach], sign: int) -> float:
    """The most that a direction loses at the tie because taps rest elsewhere in their bands, and loads follow them.

    They may have come from the other direction's moves, or from either end of the range.
    """
    needed, base_mw = chosen_ranges(microgrid, regulators).needed, microgrid.ders.p_base_mw
    der_mw, load_mw = np.tile(base_mw + reaches.toward(sign).move_mw, (4, 1)), np.tile(microgrid.loads.mean_mw, (4, 1))
    (other_way,) = regulators.settled((base_mw + reaches.toward(-sign).move_mw)[None], load_mw[:1], microgrid.taps)
    settled = regulators.settled(der_mw[1:], load_mw[1:], np.array([other_way, needed.raised, needed.lowered]))
    import_mw = regulators.quick_solver(np.vstack([microgrid.taps, settled])).solve(der_mw, load_mw).import_mw
    return float(np.nan_to_num(sign * (import_mw - import_mw[0])).max())


def with_moving_taps(microgrid: Microgrid, reaches: UpDown[Reach]) -> UpDown[Reach]:
    """From the reaches of the :func:`guarded` microgrid, whose totals are those at the taps of its rest."""
    if (regulators := microgrid.regulators) is None:
        return reaches

    def reach(sign: int) -> Reach:
        own = reaches.toward(sign)
        lost_mw = 0.0 if microgrid.meters_ders else _lost_mw(microgrid, regulators, reaches, sign)
        return own._replace(total_mw=own.total_mw - sign * lost_mw, obstacles=distinct_labels(own.obstacles))

    return SIGNS.each(reach)


def guarded(microgrid: Microgrid, narrowly: bool = False) -> Microgrid:
    """Where taps move: with a network whose limits hold throughout the range that is best for this moment."""
    if (regulators := microgrid.regulators) is None:
        return microgrid
    needed, allowed = chosen_ranges(microgrid, regulators)
    return replace(microgrid, network=TapGuard(regulators, needed if narrowly else allowed), regulators=None)
