"""Made-up prices for ``cosim init``: a daily shape like the market's, which varies from day to day and row to row."""

import datetime as dt
from collections.abc import Mapping, Sequence

import numpy as np

FIRST_DAY, DAYS = dt.datetime(2026, 6, 1), 15
_DAY_SIGMA, _ROW_SIGMA = 0.25, 0.12  # of the price's logarithm
_SEED = 1

Shapes = Mapping[str, Sequence[float]]  # by header: the usual prices at even times of day, from midnight

PJM_CAPACITY = {
    "capability price (USD/MW/h)": (20, 16, 17, 34, 30, 24, 26, 32, 42, 48, 36, 25),
    "mileage price (USD/MW/h)": (1.0, 0.9, 1.2, 1.1, 1.4, 1.2),
}
PJM_ENERGY = {"energy price (USD/MWh)": (26, 21, 20, 28, 31, 34, 41, 52, 78, 105, 56, 33)}
# Where there is much PV, energy is cheap at noon and dear at dusk, and room downward is scarce at noon.
CAISO_CAPACITY = {
    "regulation up (USD/MW/h)": (4, 3, 4, 7, 5, 3, 3, 4, 6, 14, 12, 6),
    "regulation down (USD/MW/h)": (4, 4, 4, 5, 12, 15, 15, 13, 8, 4, 3, 4),
}
CAISO_ENERGY = {"energy price (USD/MWh)": (42, 38, 39, 41, 16, 8, 6, 10, 26, 66, 74, 50)}
FCR_CAPACITY = {"FCR price (EUR/MW/h)": (11, 12, 21, 27, 20, 12)}
AFRR_CAPACITY = {"aFRR up (EUR/MW/h)": (8, 14, 12, 9, 26, 22), "aFRR down (EUR/MW/h)": (7, 8, 24, 38, 14, 5)}
GERMAN_ENERGY = {"energy price (EUR/MWh)": (92, 84, 84, 104, 86, 42, 16, 14, 52, 112, 165, 112)}


def price_table(shapes: Shapes, row_h: int, stream: int) -> str:
    """The text of a CSV file. Tables of different ``stream`` vary independently."""
    rng, hours = np.random.default_rng([_SEED, stream]), np.arange(0, 24, row_h)
    columns = []
    for shape in shapes.values():
        usual = np.interp(hours, np.arange(len(shape)) * 24 / len(shape), shape, period=24)
        noise = rng.normal(0, _DAY_SIGMA, (DAYS, 1)) + rng.normal(0, _ROW_SIGMA, (DAYS, len(hours)))
        columns.append((usual * np.exp(noise)).ravel())
    rows = [["time", *shapes]] + [
        [f"{FIRST_DAY + dt.timedelta(hours=row_h * number):%Y-%m-%d %H:%M}", *(f"{price:.2f}" for price in prices)]
        for number, prices in enumerate(zip(*columns, strict=True))
    ]
    return "".join(",".join(row) + "\n" for row in rows)
