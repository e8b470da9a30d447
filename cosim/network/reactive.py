"""Generators' reactive limits in the batch solver, by the rule of pandapower's ``enforce_q_lims``.

A case is first solved with every generator at its voltage set point. Those beyond a limit are then
pinned to it, and the case is solved again, until no more are. Each case pins its own generators, yet
all share one factorisation: by the compensation method, a pinned generator's set point is shifted
until its reactive power is the limit.
"""

from typing import NamedTuple

import numpy as np

from cosim.common.arrays import Indices, Matrix, Range, Vector
from cosim.common.compiled import kernel
from cosim.common.routines import routine
from cosim.solvers.dense import eliminate
from cosim.solvers.sparse_lu import Factors, sweep

_AT_LIMIT_MVAR = 1e-6


class ReactiveLimits(NamedTuple):
    """One entry for each node whose generators have a limit. Powers are departures from the base case."""

    unknown: Indices  # its reactive power among the unknowns, and its voltage among the equations
    low_mvar: Vector
    high_mvar: Vector
    base_case_pin_mvar: Vector  # 0 where the base case is at a limit, else NaN
    mvar_per_pu2: Matrix  # node × node: the slope of reactive power in the squared set point


@routine
def shift_set_points(limits: ReactiveLimits, factors: Factors, pin_mvar: Matrix, rows: Matrix) -> None:
    """Change the right-hand sides ``rows`` so that their solutions meet ``pin_mvar``, node × case, NaN where free."""
    unshifted, count = rows.copy(), len(limits.unknown)
    sweep(factors, unshifted)
    pinned, shift_pu2, slopes = np.empty(count, np.int64), np.empty(count), np.empty((count, count))
    for case in range(rows.shape[1]):
        size = 0
        for k in range(count):
            if not np.isnan(pin_mvar[k, case]):
                unknown = limits.unknown[k]
                free_mvar = unshifted[factors.unknown_row[unknown], case] * factors.scale[unknown]
                pinned[size], shift_pu2[size] = k, pin_mvar[k, case] - free_mvar
                size += 1
        for a in range(size):
            for b in range(size):
                slopes[a, b] = limits.mvar_per_pu2[pinned[a], pinned[b]]
        eliminate(slopes, shift_pu2, size)  # the diagonal is strong, so it needs no pivoting
        for a in range(size):
            rows[factors.equation_row[limits.unknown[pinned[a]]], case] += shift_pu2[a]


@routine
def hold_pins_in_adjoint(limits: ReactiveLimits, transposed: Factors, pin_mvar: Matrix, rows: Matrix) -> None:
    """The transpose of :func:`shift_set_points`, for the pins of the first case, on every column of ``rows``."""
    pinned = np.flatnonzero(~np.isnan(pin_mvar[:, 0]))
    unshifted, size = rows.copy(), len(pinned)
    sweep(transposed, unshifted)
    shift, slopes = np.empty(size), np.empty((size, size))
    for lane in range(rows.shape[1]):
        for a in range(size):
            shift[a] = unshifted[transposed.equation_row[limits.unknown[pinned[a]]], lane]
            for b in range(size):
                slopes[a, b] = limits.mvar_per_pu2[pinned[b], pinned[a]]
        eliminate(slopes, shift, size)
        for a in range(size):
            unknown = limits.unknown[pinned[a]]
            rows[transposed.unknown_row[unknown], lane] -= shift[a] * transposed.scale[unknown]


@kernel
def pin_violators(limits: ReactiveLimits, state: Matrix, case: int, pin_mvar: Matrix) -> bool:
    """Pin the generators that are beyond a limit in this solved case, and tell whether there were any."""
    found = False
    for k in range(len(limits.unknown)):
        mvar = state[limits.unknown[k], case]
        if np.isnan(pin_mvar[k, case]) and not limits.low_mvar[k] <= mvar <= limits.high_mvar[k]:
            pin_mvar[k, case] = limits.high_mvar[k] if mvar > limits.high_mvar[k] else limits.low_mvar[k]
            found = True
    return found


@kernel
def pin_as_at_base_case(limits: ReactiveLimits, state: Matrix, case: int, pin_mvar: Matrix) -> bool:
    """Start a failed case anew with the base case's pins, if it lacks any. A set point can be out of all reach."""
    found = False
    for k in range(len(limits.unknown)):
        if np.isnan(pin_mvar[k, case]) and not np.isnan(limits.base_case_pin_mvar[k]):
            pin_mvar[k, case] = limits.base_case_pin_mvar[k]
            found = True
    if found:
        for unknown in range(len(state)):
            state[unknown, case] = 0.0
    return found


def reactive_limits(factors: Factors, unknown: Indices, room_mvar: Range) -> ReactiveLimits:
    """``room_mvar`` is by node, for the nodes whose reactive powers are ``unknown``."""
    limited = np.isfinite(room_mvar).any(axis=0)
    unknown, room_mvar = unknown[limited], room_mvar.part(limited)
    rows = np.zeros((len(factors.scale), len(unknown)))
    if len(unknown):
        rows[factors.equation_row[unknown], np.arange(len(unknown))] = 1.0
        sweep(factors, rows)
    return ReactiveLimits(
        unknown=unknown,
        low_mvar=room_mvar.low,
        high_mvar=room_mvar.high,
        base_case_pin_mvar=np.where((np.abs(room_mvar) < _AT_LIMIT_MVAR).any(axis=0), 0.0, np.nan),
        mvar_per_pu2=np.ascontiguousarray(rows[factors.unknown_row[unknown]] * factors.scale[unknown, None]),
    )
