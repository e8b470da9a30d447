"""Writing a timed file, and reading it as a run does."""

from pathlib import Path

import numpy as np
import pandas as pd

from cosim.common.clock import Clock
from cosim.config.experiment import Experiment
from cosim.config.sources import LoadProfileConfig, ProfileConfig
from cosim.inputs.files.finding import Files
from cosim.inputs.files.notes import Notes
from cosim.inputs.prices.market import market_data
from cosim.inputs.series.profiles import ProfileFile

# The ways in which a file can give its zone: a header, and a row.
ZONED = {
    "offsets": ("Time", "{ny:%Y-%m-%dT%H:%M%z}"),
    "z": ("Time", "{utc:%Y-%m-%dT%H:%M:%SZ}"),
    "abbreviations": ("Time", "{ny:%m/%d/%Y %H:%M %Z}"),
    "utc header": ("Time (UTC)", "{utc:%Y-%m-%d %H:%M}"),
    "gmt header": ("INTERVALSTARTTIME_GMT", "{utc:%Y-%m-%d %H:%M}"),
    "offset header": ("Time (UTC+2)", "{east:%Y-%m-%d %H:%M}"),
    "prevailing header": ("datetime_beginning_ept", "{ny:%Y-%m-%d %H:%M}"),
    "named header": ("Time (America/New_York)", "{ny:%Y-%m-%d %H:%M}"),
    "standard header": ("Time EST", "{est:%Y-%m-%d %H:%M}"),
    "loose header": ("Time EST", "{ny:%Y-%m-%d %H:%M}"),
    "twins": ("utc,local time", "{utc:%Y-%m-%d %H:%M},{ny:%Y-%m-%d %H:%M}"),
    "zone column": ("Time Stamp,Time Zone", "{ny:%m/%d/%Y %H:%M},{ny:%Z}"),
    "title": ("Time zone: America/New_York\nTime", "{ny:%Y-%m-%d %H:%M}"),
    "unix": ("timestamp", "{utc.value}"),
}


def write(folder, *lines):
    """Each of ``lines`` is a line, or several."""
    path = folder / "file.csv"
    texts = [text for each in lines for text in ([each] if isinstance(each, str) else each)]
    path.write_text("\n".join(texts) + "\n", encoding="utf-8")
    return path


def times(start, count, step="h", zone=None):
    return pd.date_range(start, periods=count, freq=step, tz=zone)


def kw(path, count, step_s=3600, pv=False, notes=None, **keys):
    """A profile's mean kW in each of a run's first steps. The loads or the PV are rated at 1 MW."""
    config = (ProfileConfig if pv else LoadProfileConfig)(source=str(path), **keys)
    shape, factor = ProfileFile(path, config, count * step_s, notes or Notes()).in_mw(config, 1.0)
    return 1000 * factor * shape.means(step_s * np.arange(count + 1.0))


def prices(path, count, step_s=3600, start=None, **keys):
    """The capability price in each of a run's first periods."""
    market = {"rules": "pjm", "prices": {"source": str(path), **keys}}
    experiment = Experiment(start=start, market=market, microgrid=[{"name": "m", "grid": "case33bw", "ders": "x"}])
    clock = Clock(step_s, 1, count)
    data, _ = market_data(experiment, clock, Files(path.parent), Notes())
    return data.prices.capacity.up.means(clock.period_edges_s)


def market(hours, start=None, **keys):
    """What a run of hourly periods gets from these keys of ``[market]``."""
    microgrid = {"name": "m", "grid": "case33bw", "ders": "x"}
    experiment = Experiment(start=start, market={"period_s": 3600, **keys}, microgrid=[microgrid])
    return market_data(experiment, Clock(3600, 1, hours), Files(Path()), Notes())[0]
