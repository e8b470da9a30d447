"""A feeder's limits as a plan's linear rows, with the margins of a bid.

The lossless rows are exact. The AC ones are tangents, taken where the DERs go furthest up and furthest down, which is
where limits bind. Each row is scaled so that its unit is a megawatt at the place that bears on it most.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from cosim.bidding.ac_region import AcRegion
from cosim.bidding.margins import limit_margin
from cosim.bidding.taps.ranges import guarded
from cosim.common.arrays import SIGNS, Flags, Matrix, UpDown, Vector
from cosim.network.flows import without_repeats
from cosim.network.limits import ROUNDING_PERCENT
from cosim.network.tap_guard import PRESENT, TapGuard
from cosim.resources.microgrid import Microgrid

_MOST_LEVELS = 200  # in each direction: those that are nearest to their limits
_FAINT = 1e-6  # per cent for each MW: no DER bears on such a level


class FeederRows(NamedTuple):
    labels: list[str]  # by row
    slopes: Matrix  # row × DER
    loop_slopes: Matrix  # row × free loop flow
    margin_mw: Vector  # by row: for the load errors of the microgrid as it was given
    room_mw: Callable[[Matrix, Matrix], Matrix]  # case × row, without that, at case × DER powers and case × load
    worth: UpDown[Vector]  # by DER: what its MW counts for at the meter, on the way to furthest up and down
    allowance_mw: Vector  # by row: how much it may always get worse
    for_taps: Flags  # by row: it only keeps a range of taps safe, which a bid would narrow before it curtailed PV


def _lossless(microgrid: Microgrid) -> FeederRows:
    lines, count = microgrid.lines, len(microgrid.ders.names)
    rows = np.vstack([lines.rows, -lines.rows])[:, lines.column]
    margin_mw = limit_margin(microgrid.loads.flow_sigma_mw(lines.flow), microgrid.line_risk)[lines.branches]

    def room_mw(der_mw: Matrix, load_mw: Matrix) -> Matrix:
        low_mw, high_mw = lines.room_mw(lines.flow.at(der_mw, load_mw), lines.limit_mw)
        return np.hstack([high_mw, -low_mw])

    labels = [lines.feeder.branches.labels[branch] for branch in lines.branches]
    worth = SIGNS.each(lambda _: np.ones(count))
    return FeederRows(
        labels=2 * labels,
        slopes=rows[:, :count],
        loop_slopes=rows[:, count:],
        margin_mw=np.tile(margin_mw, 2),
        room_mw=room_mw,
        worth=worth,
        allowance_mw=np.zeros(len(rows)),
        for_taps=np.zeros(len(rows), dtype=bool),
    )


def _import_slopes(microgrid: Microgrid, der_mw: Vector) -> Vector:
    point = microgrid.as_metered.operating_point()
    if point.read(der_mw, microgrid.loads.mean_mw) is None:
        return -np.ones(len(der_mw))
    return np.asarray(point.slopes(np.zeros(0, dtype=np.int64))[0, microgrid.network.der_site])


def _tangents(microgrid: Microgrid, region: AcRegion, sign: int) -> FeederRows:
    """The limits that stop moves in one direction."""
    network, ders, limits = microgrid.network, microgrid.ders, microgrid.network.limits
    move_mw, margin_percent = region.corner(sign)
    corner_mw, point = ders.p_base_mw + move_mw, network.operating_point()
    reading = point.read(corner_mw, microgrid.loads.mean_mw)
    if reading is None:
        return _lossless(microgrid)
    # A level has a row for each of its two limits.
    level, side = np.tile(np.arange(len(limits.labels)), 2), np.repeat([1.0, -1.0], len(limits.labels))
    limit_percent = np.concatenate([limits.range_percent.high, -limits.range_percent.low])
    spare = (limit_percent - side * reading.percent[level] - margin_percent[level]) / limits.harmless_percent[level]
    near = np.argsort(spare, kind="stable")[: min(_MOST_LEVELS, np.count_nonzero(np.isfinite(spare)))]
    slopes = side[near, None] * point.slopes(level[near])[1:, network.der_site]
    in_the_way = (sign * slopes @ ders.width_mw > 0) & (np.abs(slopes).max(axis=1) > _FAINT)
    near, slopes = near[in_the_way], slopes[in_the_way]
    level, side, limit_percent, per_mw = level[near], side[near], limit_percent[near], np.abs(slopes).max(axis=1)
    slopes /= per_mw[:, None]
    for_taps = is_control = np.zeros(len(level), dtype=bool)
    if isinstance(network, TapGuard):
        for_taps, is_control = network.levels.flow[level] != PRESENT, network.levels.is_control[level]
    # The taps follow loads and sunshine, so a control always starts with about its usual room.
    usual_mw = (limit_percent - side * reading.percent[level]) / per_mw + slopes @ move_mw

    def room_mw(der_mw: Matrix, load_mw: Matrix) -> Matrix:
        """Where the corner has no solution at these loads, there is no room."""
        at_loads = network.recentred(der_mw, load_mw) if isinstance(network, TapGuard) else network
        # A guard has its own taps for each case, so none of its cases repeats another.
        solve = (
            at_loads.solve_quickly
            if isinstance(at_loads, TapGuard)
            else partial(without_repeats, at_loads.solve_quickly)
        )
        at_corner = solve(np.tile(corner_mw, (len(load_mw), 1)), load_mw).levels_percent[level].T
        at_corner_mw = (limit_percent - side * at_corner) / per_mw
        at_der_mw = np.nan_to_num(at_corner_mw - (der_mw - corner_mw) @ slopes.T)
        return np.asarray(np.where(is_control, usual_mw, at_der_mw))

    # Losses are nearly quadratic, so the mean of the slopes at both ends is that of the chord.
    worth = -(_import_slopes(microgrid, ders.p_base_mw) + _import_slopes(microgrid, corner_mw)) / 2
    return FeederRows(
        labels=[limits.labels[each] for each in level],
        slopes=slopes,
        loop_slopes=np.zeros((len(level), 0)),
        margin_mw=margin_percent[level] / per_mw,
        room_mw=room_mw,
        worth=UpDown(worth, worth),
        allowance_mw=(limits.allowance_percent[level] - ROUNDING_PERCENT) / per_mw,
        for_taps=for_taps,
    )


def feeder_rows(microgrid: Microgrid) -> FeederRows:
    """``microgrid`` has its DERs' whole ranges, and its usual loads."""
    microgrid = guarded(microgrid, narrowly=True)
    region = AcRegion(replace(microgrid, meters_ders=False)) if microgrid.holds_ac else None
    if region is None or region.why_empty():
        return _lossless(microgrid)
    up, down = SIGNS.each(lambda sign: _tangents(microgrid, region, sign))
    return FeederRows(
        labels=up.labels + down.labels,
        slopes=np.vstack([up.slopes, down.slopes]),
        loop_slopes=np.vstack([up.loop_slopes, down.loop_slopes]),
        margin_mw=np.append(up.margin_mw, down.margin_mw),
        room_mw=lambda der_mw, load_mw: np.hstack([up.room_mw(der_mw, load_mw), down.room_mw(der_mw, load_mw)]),
        worth=UpDown(np.minimum(up.worth.up, down.worth.down), down.worth.down),
        allowance_mw=np.append(up.allowance_mw, down.allowance_mw),
        for_taps=np.append(up.for_taps, down.for_taps),
    )
