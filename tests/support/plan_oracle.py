"""The plan's programme in CVXPY, DER by DER, on a chain of lines. It shares no code with ``cosim.planning``."""

import cvxpy as cp
import numpy as np


def best_profit(
    ders, chain, levels, weights, prices, symmetric, hold_h, block_h=1, least_mw=0.0, most_mw=1e3, exact=False
):
    """Hourly. ``chain`` has each line's rating and the load at its far end. ``prices`` are energy, up and down.

    A DER is a table of an experiment, and PV has its forecast as ``sun_mw``. With ``exact`` it is a mixed-integer
    programme, in which no battery charges and discharges at once and no offer is under ``least_mw``.
    """
    energy, *pay = prices
    hours, zero = len(energy), list(levels).index(0)
    up, down = cp.Variable(hours, nonneg=True), cp.Variable(hours, nonneg=True)
    rules = [up == down] if symmetric else []
    for offer in (up, down):
        rules += [offer <= most_mw] + [offer[hour] == offer[hour - 1] for hour in range(hours) if hour % block_h]
        if exact:
            sells = cp.Variable(hours, boolean=True)
            rules += [offer >= least_mw * sells, offer <= min(most_mw, 10) * sells]
    gain, unseen, powers = pay[0] @ up + (0 if symmetric else pay[1] @ down), 0, []
    for der in ders:
        power = cp.Variable((hours, len(levels)))
        powers.append(power)
        rules += [power >= der.get("p_min_mw", 0), power <= der["p_max_mw"], cp.diff(power, axis=1) >= 0]
        move = power - power[:, [zero]] @ np.ones((1, len(levels)))
        gain -= der.get("cost_linear", 0) * cp.sum(cp.abs(move) @ weights)
        if der.get("cost_quadratic"):
            gain -= der["cost_quadratic"] * cp.sum(cp.square(move) @ weights)
        if "energy_mwh" in der:
            out, into = cp.Variable(power.shape, nonneg=True), cp.Variable(power.shape, nonneg=True)
            size, stored = der["energy_mwh"], cp.Variable(hours + 1)
            eta_in, eta_out = der["charge_efficiency"], der["discharge_efficiency"]
            rules += [power == out - into, stored >= 0, stored <= size, stored[0] == der["soc_initial"] * size]
            rules += [cp.diff(stored) == (eta_in * into - out / eta_out) @ weights, stored[-1] >= stored[0]]
            rules += [hold_h * out[:, -1] / eta_out <= stored[:-1], hold_h * eta_in * into[:, 0] <= size - stored[:-1]]
            if not symmetric:  # a baseline that an offer needs must last its block without any call
                at_start = stored[np.arange(hours) // block_h * block_h]
                rules += [(move[:, -1] - der["p_max_mw"]) * block_h * eta_in <= size - at_start]
                rules += [(der["p_min_mw"] - move[:, 0]) * block_h / eta_out <= at_start]
            if exact:
                way = cp.Variable(power.shape, boolean=True)
                rules += [out <= der["p_max_mw"] * way, into <= -der["p_min_mw"] * (1 - way)]
            gain += energy @ (power @ weights) - der["wear_cost"] * cp.sum((out + into) @ weights)
            unseen += energy.mean() * (stored[-1] - stored[0])
        elif "sun_mw" in der:
            rules += [power <= der["sun_mw"][:, None]]
            gain += energy @ (power @ weights - der["sun_mw"])
        else:
            rules += [power[:, zero] == der["p_base_mw"]]
            unseen += energy @ (move @ weights)  # it is settled, but is no reason to move
    total = sum(powers)
    rules += [total[:, k] - total[:, zero] == level * (up if level > 0 else down) for k, level in enumerate(levels)]
    for line, (rating_mw, _) in enumerate(chain):
        behind = [power for der, power in zip(ders, powers, strict=True) if der["bus"] > line]
        rules += [cp.abs(sum(behind) - sum(load_mw for _, load_mw in chain[line:])) <= rating_mw] if behind else []
    problem = cp.Problem(cp.Maximize(gain), rules)
    problem.solve(solver=cp.HIGHS if exact else cp.CLARABEL)
    assert problem.status == cp.OPTIMAL
    return problem.value + (unseen.value if isinstance(unseen, cp.Expression) else 0)
