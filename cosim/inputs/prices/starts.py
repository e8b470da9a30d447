"""Where a run starts in each price file, and on the market's clock. Files may keep different zones."""

import datetime as dt
from typing import NamedTuple
from zoneinfo import ZoneInfo

from cosim.common.errors import located
from cosim.config.sources import PriceConfig
from cosim.inputs.tables.times import WrittenTime, datetime_of, parse_moment
from cosim.inputs.timed.series import Series
from cosim.inputs.timed.stamps import Calendar
from cosim.inputs.timed.window import beginning
from cosim.inputs.timed.zones import offset_s_at, shown_offset


class TimedFile(NamedTuple):
    place: str  # for messages
    config: PriceConfig
    series: Series  # of its columns, the one that begins last

    def beginning(self, start: str | None) -> WrittenTime | None:
        """Where it begins by itself."""
        with located(self.place):
            return beginning(self.series, self.config.starting(start))

    @property
    def keeps_local_time(self) -> bool:
        return self.series.zoned and bool(self.series.offset_s.any() or self.config.time_zone)


class Start(NamedTuple):
    """The run's, as far as it is known."""

    typed: str | None  # the experiment's start
    moment: WrittenTime | None
    source: TimedFile | None  # the file that told the rest

    def for_file(self, file: TimedFile) -> PriceConfig:
        """The file's keys, with this start unless it has its own."""
        moment, calendar = self.moment, file.series.calendar
        typed_date = self.typed is not None and parse_moment(self.typed).date_s is not None
        if moment is None or calendar is Calendar.ELAPSED or (file is self.source and typed_date):
            return file.config.starting(self.typed)
        wall = datetime_of((moment.date_s or 0) + (moment.clock_s or 0))
        if moment.date_s is None:
            return file.config.starting(self.typed or str(wall.time()))
        text = str(wall)
        if file.series.zoned and moment.offset_s is not None:
            return file.config.starting(text + shown_offset(moment.offset_s).removeprefix("UTC").ljust(1, "Z"))
        return file.config.starting(self.typed if typed_date else text)


def start_of(typed: str | None, files: list[TimedFile], zone: str) -> Start:
    """Without a date it is where the first file begins. Without a zone it is local time: a file's, or the market's."""
    with located("start"):
        moment, source = parse_moment(typed) if typed else None, None
    dated = [file for file in files if file.series.calendar is Calendar.DATED]
    if (moment is None or moment.date_s is None) and (leaders := dated or files):
        source, moment = leaders[0], leaders[0].beginning(typed) or moment
    if moment is None or moment.date_s is None or moment.offset_s is not None:
        return Start(typed, moment, source)
    wall_s = moment.date_s + (moment.clock_s or 0)
    for file in (file for file in dated if file.keeps_local_time and file.config.start is None):
        own = file.beginning(typed if source is None else str(datetime_of(wall_s)))
        return Start(typed, own, source or file)
    return Start(typed, moment._replace(offset_s=offset_s_at(ZoneInfo(zone), wall_s)) if zone else moment, source)


def on_market_clock(moment: WrittenTime | None, zone: str) -> dt.datetime:
    """A run without a start begins at midnight, on a day without a change of the clock."""
    if moment is None:
        return datetime_of(0)
    wall = datetime_of((moment.date_s or 0) + (moment.clock_s or 0))
    if moment.date_s is None or not zone:
        return wall
    if moment.offset_s is None:
        return wall.replace(tzinfo=ZoneInfo(zone))
    return wall.replace(tzinfo=dt.timezone(dt.timedelta(seconds=moment.offset_s))).astimezone(ZoneInfo(zone))
