"""Seeded files of samples in many layouts, some of them damaged."""

import datetime as dt

from mutations import CELLS, damaged_bytes, damaged_rows

STARTS = ("2024-08-01 00:00", "2024-08-09 23:58", "2024-03-10 01:58", "2024-11-03 00:58", "2023-12-31 11:59:30")
TIMES = (
    *("{0:%Y-%m-%d %H:%M:%S}", "{0:%Y-%m-%dT%H:%M:%S}Z", "{0:%Y-%m-%dT%H:%M:%S}-04:00", "{0:%Y-%m-%d %H:%M}"),
    *("{0:%Y-%m-%d %H:%M:%S.%f}", "{0}", "{0:%Y-%m-%d %H:%M:%S,%f} +0100", "{0:%d.%m.%Y %H:%M:%S}", "{0:%H:%M:%S}"),
    *("{0.month}/{0.day}/{0.year} {hour}:{0:%M:%S %p}", "{0:%m/%d/%y %I:%M %p} EST", "{0:%d-%b-%Y:%H:%M:%S}"),
    *("{0:%Y-%m-%d}|{0:%H:%M:%S}", "{0:%m/%d/%Y}|{0.hour}:{0:%M}", "{0:%Y%m%d}|{0:%H%M%S}", "{0:%Y%m%d%H%M%S}"),
    *("{0:%M:%S}", "{0:%M:%S.%f}", "{0:%m/%d  %H:%M:%S}", "{0:%Y-%m-%d %H:%M} - {end:%Y-%m-%d %H:%M}"),
    *("{0:%Y-%m-%d}|{0:%H:%M}-{end:%H:%M}", "{0:%H:%M:%S}.{tenths}", "{epoch:.0f}", "{epoch:.3f}", ""),
)
NUMBERS = ("{:.5f}", "{:.3f}", "{:g}", "{!r}", "{:.18e}", "{:+.2f}", "{:.0f}", "{:,.2f}", "{:,.0f}", "{:.1f}%")
ODD_CELLS = (
    *CELLS,
    *("1.", ".5", "+.5e1", "1e", "1-2", "1.234", "1,234", "0,123", "1.234e3", "1.2.3", "1_0", "007", "1" * 40, "."),
    *(" 1 ", "\xa01", "1\u2003", "\t", '"1"', '" 1 "', ' "1"', '"1" ', '"a""b"', '"a\nb"', '""', "# x", "```", "\x1c1"),
    *("2024-08-01 00:00:60", "2024-08-01 00:60:00", "2024-08-01 26:00:00", "2024-08-01 24:00:00", "00:00:61"),
    *("2024-08-01 00:00:02Z", "2024-08-01 00:0x:02", "2024-13-01 00:00:02", "time", "x" * 1100),
)


def _times(rng, count):
    start = dt.datetime.fromisoformat(rng.choice(STARTS))
    step = dt.timedelta(seconds=rng.choice([0.25, 2, 2, 2, 4, 60, 300, 900, 3600]))
    times = [start + number * step for number in range(count)]
    at = rng.randrange(count)
    match rng.randrange(10):
        case 0:
            del times[at : at + rng.choice([1, 2, 9])]
        case 1:
            times.reverse()
        case 2:
            times = [time + rng.choice([-0.1, 0, 0, 0.2]) * step for time in times]
        case 3:
            times = times[:at] + times[at::3]
        case 4:
            times = [time for time in times if rng.random() < 0.9]
    return times, step


def varied_rows(rng):
    times, step = _times(rng, rng.choice([12, 40, 150]))
    spelling, number, size = rng.choice(TIMES), rng.choice(NUMBERS), rng.choice([1, 1, 300, 5000])
    marks = str.maketrans(".,", rng.choice([".,", ".,", ",."]))
    names = rng.choice([["regd"], ["load_kw"], ["kWh"], ["lmp"], ["8/1/2024", "8/2/2024"]])
    rows = [(["date", "time"] if "|" in spelling else ["time"] if spelling else []) + names]
    for time in times:
        parts = {"hour": time.hour % 12 or 12, "end": time + step, "tenths": rng.choice(["0", "01"])}
        text = spelling.format(time, epoch=time.replace(tzinfo=dt.UTC).timestamp(), **parts)
        values = [number.format(size * rng.uniform(-1, 1)).translate(marks) * (rng.random() < 0.98) for _ in names]
        rows.append((text.split("|") if text else []) + values)
    if rng.random() < 0.15:  # a table for each day
        at = rng.randrange(1, len(rows))
        rows[at:at] = [["Next day"]] * rng.randrange(3) + [rows[0]] * rng.randrange(1, 3)
    return damaged_rows(rng, rows, ODD_CELLS) if rng.random() < 0.5 else rows


def varied_file(rng):
    separator, all_quoted = rng.choice([",", ",", ";", ";", "\t", "|", ", ", "  "]), rng.random() < 0.2

    def written(cell):
        return f'"{cell}"' if all_quoted or separator[0] in cell else cell

    lines = [separator.join(map(written, cells)) for cells in varied_rows(rng)]
    above = rng.choice([[], [], [], ["An export", ""], [f"sep={separator[0]}"]])
    text = rng.choice(["\n", "\r\n", "\r"]).join(above + lines + rng.choice([[], [""], ["", "", "Total"]]))
    data = text.encode(rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16"]))
    return damaged_bytes(rng, data) if data and rng.random() < 0.15 else data
