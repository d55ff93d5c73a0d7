import datetime

import numpy as np
import pyarrow as pa
import pytest

from tasks.sources.parsing.conventions import Ambiguous
from tasks.sources.parsing.dates import parse_dates, stored_dates

EPOCH = datetime.date(1970, 1, 1)
DATES = [datetime.date(2020, 2, 29), datetime.date(1948, 12, 1), datetime.date(2021, 3, 4)]
DAYS = [(date - EPOCH).days for date in DATES]


@pytest.mark.parametrize(
    "pattern",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%-m/%-d/%Y", "%d.%m.%Y", "%d-%m-%Y"),
        *("%d %b %Y", "%d-%b-%Y", "%d%b%Y", "%B %-d, %Y", "%A, %B %d, %Y", "%d%b%Y:23:59:59"),
        *("%Y-%m-%dT23:30:00Z", "%Y-%m-%d 23:30:00.123-05:00", "%Y-%m-%d 00:10+01", "%m/%d/%Y 11:59 PM"),
    ],
)
def test_spellings(pattern):
    days = parse_dates(pa.array([*(date.strftime(pattern) for date in DATES), None]), None)
    np.testing.assert_array_equal(np.floor(days), [*DAYS, np.nan])


def test_the_time_of_day_is_the_fraction():
    text = pa.array(["1970-01-02 12:00 AM", "1970-01-02 6:00 pm", "1970-01-02 12:00 PM", "1969-12-31T06:00"])
    assert list(parse_dates(text, None)) == [1, 1.75, 1.5, -0.75]


@pytest.mark.parametrize("text", ["2021-02-29", "2021-13-01", "31/31/2020", "03/04/20", "44197", "soon"])
def test_what_is_no_date_or_lacks_its_century_is_not_guessed(text):
    assert np.isnan(parse_dates(pa.array([text]), None)).all()


def test_day_and_month_in_doubt():
    with pytest.raises(Ambiguous, match="dates: day-first"):
        parse_dates(pa.array(["04/03/2021", "01/01/2020"]), None)


@pytest.mark.parametrize(
    ("text", "style"),
    [
        ("04/03/2021", "day-first"),
        ("03/04/2021", "month-first"),
        ("44259", "excel"),
        ("22343", "sas"),
        ("4/3/21", "%d/%m/%y"),
    ],
)
def test_stated_styles(text, style):
    assert list(parse_dates(pa.array([text]), style)) == [DAYS[2]]


def test_stored_timestamps_keep_their_local_day():
    late_evening = datetime.datetime(2021, 3, 5, 3, tzinfo=datetime.UTC)
    stored = pa.array([late_evening, None], pa.timestamp("ns", "America/New_York"))
    np.testing.assert_array_equal(np.floor(stored_dates(stored)), [DAYS[2], np.nan])
