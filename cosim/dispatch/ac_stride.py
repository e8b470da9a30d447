"""One stride of ``ac_search``: the cheapest moves on a model of the AC flow about one point.

The import and the carried levels are linear in it. The losses' curvature is a cost, at the price of the import.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cosim.common.arrays import Indices, Matrix, Range, Vector
from cosim.common.compiled import kernel
from cosim.common.routines import routine
from cosim.common.scratch import Scratch, copied, copy_into, empty, zeros
from cosim.common.structs import Struct
from cosim.dispatch.losses import Losses
from cosim.solvers.allocation import Costs
from cosim.solvers.dense import dot
from cosim.solvers.dual import solve
from cosim.solvers.knapsack import Blocks
from cosim.solvers.programme import Programme, Rows, programme_of, write_values
from cosim.solvers.sampled_curve import SAMPLES, sampled_curve

_SAME_PRICE = 1.25  # a price within this ratio weighs the losses well enough
_MOST_PRICINGS = 6  # of one stride. The next goes on from there


@dataclass(frozen=True, eq=False)
class Setting(Struct):
    """What a search works with. Its owner may change the costs, the box and the bounds in place."""

    costs: Costs
    box_mw: Range  # by DER, on its move
    bounds: Range  # by level, in per cent
    harmless_percent: Vector  # by level
    site: Indices  # by DER
    width_mw: Vector  # by DER: its whole range, which is positive
    losses: Losses
    most_price: float  # of the import. At 0 the import is left free
    scratch: Scratch  # each search clears it
    faint_slope: float  # of a level's steepest. DERs with less are not made to hold it


class Tangent(NamedTuple):
    """The AC flow at the moves ``at_mw``."""

    at_mw: Vector
    percent: Vector  # by level
    levels: Indices  # the carried ones
    slopes: Matrix  # the import, and then each carried level × site


class Stride(NamedTuple):
    move_mw: Vector
    gain_mw: float  # by which the import falls, in the model
    percent: Vector  # by carried level, in the model
    lost_mw: float  # about how far the losses' curvature will take the import from that
    length: float  # as a share of all the DERs' ranges


@kernel
def _room(
    slopes: Vector, reach_mw: Range, room: tuple[float, float], harmless: float, faint_slope: float
) -> tuple[float, float]:
    """How far a level may fall and rise, widened where that would command DERs that hardly affect it.

    Through the voltage, every site has some slope on every level. A bound out of reach would send them all to an
    extreme, for almost nothing. ``reach_mw`` is by site, from where they stand.
    """
    low, high = room
    least = most = steepest = 0.0
    for site in range(len(slopes)):
        ends = slopes[site] * reach_mw.low[site], slopes[site] * reach_mw.high[site]
        least, most = least + min(ends), most + max(ends)
        if reach_mw.high[site] > reach_mw.low[site]:
            steepest = max(steepest, abs(slopes[site]))
    faint = 0.0  # all that the sites with faint slopes can do to it
    for site in range(len(slopes)):
        if abs(slopes[site]) < faint_slope * steepest:
            faint += abs(slopes[site]) * (reach_mw.high[site] - reach_mw.low[site])
    if least > high or faint <= harmless:
        high = max(high, least + faint)
    if most < low or faint <= harmless:
        low = min(low, most - faint)
    return low, high


@kernel
def _by_site(setting: Setting, move_mw: Vector) -> Vector:
    site_mw = zeros(setting.scratch, setting.losses.modes.shape[1])
    for j in range(len(move_mw)):
        site_mw[setting.site[j]] += move_mw[j]
    return site_mw


@routine
def _programme(setting: Setting, tangent: Tangent, price: float, steadying: float, radius_mw: float) -> Programme:
    """``steadying`` pulls each DER back by that price over its range, and none strays further than ``radius_mw``."""
    costs, at_mw, modes, carried = setting.costs, tangent.at_mw, setting.losses.modes, len(tangent.levels)
    scratch = setting.scratch
    box_mw = Range(empty(scratch, len(at_mw)), empty(scratch, len(at_mw)))
    curvature, tilt = copied(scratch, costs.curvature), copied(scratch, costs.tilt)
    for j in range(len(at_mw)):
        box_mw.low[j] = max(setting.box_mw.low[j], at_mw[j] - radius_mw)
        box_mw.high[j] = min(setting.box_mw.high[j], at_mw[j] + radius_mw)
        pull = max(price * setting.losses.rest[j] - curvature[j], 0.0) + steadying / setting.width_mw[j]
        curvature[j], tilt[j] = curvature[j] + pull, tilt[j] - pull * at_mw[j]
    site_mw, count = _by_site(setting, at_mw), 1 + carried + (len(modes) if price > 0.0 else 0)
    reach_mw = Range(_by_site(setting, box_mw.low), _by_site(setting, box_mw.high))
    for site in range(len(site_mw)):
        reach_mw.low[site] -= site_mw[site]
        reach_mw.high[site] -= site_mw[site]
    rooms = Range(empty(scratch, count), empty(scratch, count))
    rows = Rows(setting.site, empty(scratch, (count, len(site_mw))), rooms, zeros(scratch, count))
    for i in range(count):
        row = tangent.slopes[i] if i <= carried else modes[i - 1 - carried]
        for site in range(len(row)):
            rows.matrix[i, site] = row[site] if i else -row[site]
        low = high = 0.0
        if i > carried:
            rows.softness[i] = 1 / price
        elif i:
            level = tangent.levels[i - 1]
            room = (
                setting.bounds.low[level] - tangent.percent[level],
                setting.bounds.high[level] - tangent.percent[level],
            )
            low, high = _room(row, reach_mw, room, setting.harmless_percent[level], setting.faint_slope)
        rows.room.low[i], rows.room.high[i] = dot(row, site_mw) + low, dot(row, site_mw) + high
    pulled = Costs(curvature, costs.kink, tilt, costs.usual, costs.surcharge, costs.dearest)
    return programme_of(pulled, box_mw, rows, setting.most_price, scratch)


@routine
def stride(
    setting: Setting, tangent: Tangent, multiplier: Vector, gain_mw: float, steadying: float, radius_mw: float
) -> Stride:
    """The one that lowers the import by ``gain_mw``. It stays in the scratch, and the work on it is cleared away.

    ``multiplier`` is by row of the slopes, and is updated in place. At a negative price losses help, and their
    curvature is left out.
    """
    (at_mw, percent, levels, slopes), modes, scratch = tangent, setting.losses.modes, setting.scratch
    move_mw, expected = empty(scratch, len(at_mw)), empty(scratch, len(levels))
    used, site_mw = scratch.used, _by_site(setting, at_mw)
    every, price = zeros(scratch, len(multiplier) + len(modes)), max(multiplier[0], 0.0)
    copy_into(every, multiplier)
    for _ in range(_MOST_PRICINGS):  # until the losses were weighed at about the price that comes out
        programme = _programme(setting, tangent, price, steadying, radius_mw)
        point = solve(programme, gain_mw - dot(slopes[0], site_mw), every[: len(programme.matrix)])
        found = max(every[0], 0.0)
        if not len(modes) or (price <= _SAME_PRICE * found and found <= _SAME_PRICE * price):
            break
        price = found if found > price else min(found, setting.costs.dearest)
    write_values(programme, point.wanted, move_mw)
    copy_into(multiplier, every[: len(multiplier)])
    change_mw, lost_mw, moved_mw = point.amount, 0.0, 0.0
    for site in range(len(site_mw)):
        change_mw[site] -= site_mw[site]
    for i in range(len(levels)):
        expected[i] = percent[levels[i]] + dot(slopes[1 + i], change_mw)
    for mode in modes:
        lost_mw += dot(mode, change_mw) ** 2 / 2
    for j in range(len(at_mw)):
        move_mw[j] = min(move_mw[j], setting.box_mw.high[j])
        moved_mw += abs(move_mw[j] - at_mw[j])
    scratch.used = used
    return Stride(move_mw, -dot(slopes[0], change_mw), expected, lost_mw, moved_mw / setting.width_mw.sum())


@routine
def marginal_curve(
    setting: Setting, tangent: Tangent, multiplier: Vector, least_mw: float, most_mw: float
) -> tuple[float, Blocks]:
    """The model's cost curve between two gains: the least that it reaches, and the blocks above that."""
    price = min(max(multiplier[0], 0.0), setting.costs.dearest)
    programme = _programme(setting, tangent, price, 0.0, np.inf)
    here_mw = -dot(tangent.slopes[0], _by_site(setting, tangent.at_mw))
    start = zeros(setting.scratch, len(programme.matrix))
    lower_mw, blocks = sampled_curve(programme, here_mw + least_mw, here_mw + most_mw, SAMPLES, start)
    return lower_mw - here_mw, blocks
