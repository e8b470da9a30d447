"""Taking a given amount from blocks at least cost: the continuous quadratic knapsack problem.

A *block* has a width. Its marginal cost rises in a straight line from its first price to its last, or is flat where
the two are equal. At the optimum all partly used blocks have the same marginal cost, the price, so the problem is to
find the price at which the blocks add up to the amount.

The method is breakpoint search. The total is piecewise linear in the price, and bends only at the blocks' ends. We
bisect on those ends until none lies inside the bracket, and then interpolate, which is exact. The blocks need no order.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from cosim.common.arrays import Vector
from cosim.common.compiled import kernel

BLOCK = np.dtype([("first_price", float), ("last_price", float), ("width", float)])
Blocks: TypeAlias = NDArray[np.void]  # of the type BLOCK


@kernel
def filled(first_price: float, last_price: float, width: float, price: float, ties: bool) -> float:
    """How much of one block is given at ``price``. ``ties`` counts a flat block at that very price."""
    if price <= first_price:
        return width if ties and price >= last_price else 0.0
    if price >= last_price:
        return width
    return width * (price - first_price) / (last_price - first_price)


@kernel
def total_at(blocks: Blocks, price: float, ties: bool) -> float:
    """How much of all the blocks is given at ``price``."""
    total = 0.0
    for j in range(len(blocks)):
        block = blocks[j]
        total += filled(block["first_price"], block["last_price"], block["width"], price, ties)
    return total


@kernel
def breakpoint_between(blocks: Blocks, low: float, high: float, attempt: int) -> float:
    """Some block's end price strictly between ``low`` and ``high``, or NaN."""
    count = len(blocks)
    j = int((0.5 + 0.618034 * attempt) % 1.0 * count)  # scattered, so that sorted blocks are no slower
    for _ in range(count):
        block = blocks[j]
        if block["width"] > 0.0:
            for price in (block["first_price"], block["last_price"]):
                if low < price < high:
                    return float(price)
        j = j + 1 if j + 1 < count else 0
    return np.nan


@kernel
def fill(blocks: Blocks, amount: float, taken: Vector) -> float:
    """Take ``amount`` at least cost. Writes what is ``taken`` of each block, and returns the price.

    Flat blocks at that price share in proportion to their widths. An amount out of range takes nothing or
    everything, at an infinite price.
    """
    low, high = -np.inf, np.inf
    total_low, total_high = 0.0, total_at(blocks, np.inf, True)
    if amount <= 0.0 or amount >= total_high:
        for j in range(len(blocks)):
            taken[j] = blocks[j]["width"] if amount > 0.0 else 0.0
        return high if amount > 0.0 else low
    attempt = 0
    while low < high:
        price = breakpoint_between(blocks, low, high, attempt)
        if np.isnan(price):
            break
        attempt += 1
        just_below, just_above = total_at(blocks, price, False), total_at(blocks, price, True)
        if amount < just_below:
            high, total_high = price, just_below
        elif amount > just_above:
            low, total_low = price, just_above
        else:  # flat blocks at this price are partly used
            low, total_low = price, just_below
            high, total_high = price, just_above
    share = (amount - total_low) / (total_high - total_low) if total_high > total_low else 0.0
    for j in range(len(blocks)):
        first, last, width = blocks[j]["first_price"], blocks[j]["last_price"], blocks[j]["width"]
        least, most = filled(first, last, width, low, low < high), filled(first, last, width, high, low == high)
        taken[j] = least + share * (most - least)
    return low + share * (high - low)


@kernel
def confine(blocks: Blocks, least: float, most: float, forced: Vector) -> None:
    """Cut the blocks, in place, to what is used while the amount stays between ``least`` and ``most``.

    ``forced`` receives what is now always taken from each block, and so is no longer in it.
    A range out of reach leaves the nearest point.
    """
    if most < total_at(blocks, np.inf, True):
        fill(blocks, most, forced)
        for j in range(len(blocks)):
            block = blocks[j]
            if forced[j] < block["width"]:
                rise = (block["last_price"] - block["first_price"]) * forced[j] / block["width"]
                block["last_price"] = block["first_price"] + rise
                block["width"] = forced[j]
    fill(blocks, least, forced)
    for j in range(len(blocks)):
        block = blocks[j]
        if forced[j] > 0.0:
            rise = (block["last_price"] - block["first_price"]) * forced[j] / block["width"]
            block["first_price"] = min(block["first_price"] + rise, block["last_price"])
            block["width"] = max(block["width"] - forced[j], 0.0)
