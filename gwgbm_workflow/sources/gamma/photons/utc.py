"""The UTC days and hours by which GBM's files are named."""

from datetime import date, datetime, time, timedelta

import numpy as np

from ....core import columns
from ....core.spans import SECOND, Spans
from ....formats import times

HOUR_S = 3600
_GPS_EPOCH = datetime(1980, 1, 6)


def gps_s(day: date, hour: int = 0) -> int:
    """Return the GPS time at which an hour of a day starts.

    >>> gps_s(date(2017, 8, 17), 12), gps_s(date(2016, 12, 31), 24) - gps_s(date(2016, 12, 31))
    (1187006418, 86401)
    """
    return round(times.gps_from_utc((datetime.combine(day, time()) + timedelta(hours=hour)).isoformat()))


def hours(during: Spans) -> list[datetime]:
    """Return the hours that hold some of a time.

    >>> hours(np.array([[1187006418, 1187010018]]) * SECOND)
    [datetime.datetime(2017, 8, 17, 12, 0)]
    """
    # Counting to the end of each second puts a leap second in the hour that it closes.
    first, last = (times.calendar_seconds((during - [0, 1]) // SECOND + 1) - 1).T // HOUR_S
    return [_GPS_EPOCH + timedelta(hours=number) for number in np.unique(columns.ranges(first, last + 1)[1]).tolist()]


def days(during: Spans) -> list[date]:
    """Return the days that hold some of a time."""
    return list(dict.fromkeys(hour.date() for hour in hours(during)))


def span_us(hour: datetime) -> tuple[int, int]:
    """Return the start and the end of an hour."""
    return gps_s(hour.date(), hour.hour) * SECOND, gps_s(hour.date(), hour.hour + 1) * SECOND
