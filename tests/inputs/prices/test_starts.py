"""Files in different zones are read from one instant, and blocks lie on the market's clock."""

import numpy as np
import pytest
from timed_files import market, times

from cosim import InputError

HOURS = times("2025-06-30 20:00", 30, zone="UTC")  # each price is the hours since then


def prices_in(folder, zone, header="price"):
    local = HOURS.tz_convert(zone or "Europe/Berlin")
    path = folder / f"{len(list(folder.iterdir()))}.csv"
    path.write_text(
        f"time,{header}\n" + "".join(f"{t if zone else t.tz_localize(None)},{n}\n" for n, t in enumerate(local))
    )
    return str(path)


@pytest.mark.parametrize(
    ("rules", "zones", "start", "hour"),
    [
        ("pjm", ("America/New_York", "UTC"), "2025-07-01 00:00", 8),
        ("pjm", ("UTC", "America/New_York"), "2025-07-01 00:00", 8),
        ("pjm", ("UTC", "UTC"), "2025-07-01 00:00", 4),
        ("pjm-2025", ("UTC", "UTC"), "2025-07-01", 8),
        ("caiso", ("America/Los_Angeles", "UTC"), "03:00", 14),
        ("fcr", ("UTC", "UTC"), "2025-07-01 00:00", 2),
        ("fcr", (None, "UTC"), "2025-07-01 00:00", 2),
        ("fcr", (None, "UTC"), None, 0),
        ("fcr", ("Europe/Berlin", "Europe/London"), "2025-07-01T00:00Z", 4),
        ("fcr", ("UTC", None), None, 0),
        ("fcr", ("UTC", None), "12:00", 14),
        ("fcr", ("UTC", None), "12:00+02:00", 14),
        ("pjm", (None, "UTC"), "12:00+02:00", 14),
        ("afrr", ("Europe/Berlin", None), None, 0),
    ],
)
def test_both_files_start_at_one_instant(tmp_path, rules, zones, start, hour):
    data = market(
        2, start, rules=rules, prices=prices_in(tmp_path, zones[0]), energy_prices=prices_in(tmp_path, zones[1])
    )
    for prices in (data.prices.capacity.up, data.energy_prices):
        assert prices.means(np.array([0.0, 3600, 7200])).tolist() == [hour, hour + 1]


@pytest.mark.parametrize(
    ("start", "own_start", "edges"),
    [
        ("2025-07-01T00:00Z", None, [0, 2, 6]),
        ("2025-07-01 00:00", None, [0, 4, 6]),
        (None, None, [0, 2, 6]),
        (None, "2025-07-01T01:00Z", [0, 1, 5, 6]),
    ],
)
def test_blocks_lie_on_the_german_clock(tmp_path, start, own_start, edges):
    prices = {"source": prices_in(tmp_path, "UTC"), "start": own_start}
    assert market(6, start, rules="fcr", prices=prices).blocks.edges.tolist() == edges


@pytest.mark.parametrize("start", ["9999-12-31 23:00", "0001-01-01T00:00+05:00"])
def test_the_ends_of_the_calendar(start):
    assert market(6, start, rules="fcr", prices=1).blocks.edges[-1] == 6


def test_two_currencies_are_refused(tmp_path):
    files = {"prices": prices_in(tmp_path, "UTC", "$/MW"), "energy_prices": prices_in(tmp_path, "UTC", "EUR/MWh")}
    with pytest.raises(InputError, match=r"market.prices in USD and market.energy_prices in EUR"):
        market(1, **files)
