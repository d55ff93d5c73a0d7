import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pytest

from schemas.study.variables import ColumnRule
from tasks.sources.parsing import dates
from tasks.sources.parsing.conventions import Ambiguous, Conventions

EPOCH = datetime.date(1970, 1, 1)
DATES = [datetime.date(2020, 2, 29), datetime.date(1948, 12, 1), datetime.date(2021, 3, 4)]
DAYS = [(date - EPOCH).days for date in DATES]


def parse_dates(text, style, timezone=None, **rule):
    return dates.parse_dates(text, Conventions(dates=style, timezone=timezone), ColumnRule(**rule), set())


def iso(days):
    return [str(day) for day in np.floor(days).astype("datetime64[D]")]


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
    np.testing.assert_array_equal(np.floor(dates.stored_dates(stored, None, set())), [DAYS[2], np.nan])


@pytest.mark.parametrize("zone", ["America/New_York", "Asia/Kolkata", "Pacific/Auckland", "UTC"])
def test_moments_fall_on_the_day_that_zoneinfo_gives(zone):
    seconds = np.random.default_rng(0).integers(0, 2 * 10**9, 300) // 1800 * 1800
    moments = [datetime.datetime.fromtimestamp(each, ZoneInfo("Europe/Oslo")) for each in seconds.tolist()]
    expected = [str(moment.astimezone(ZoneInfo(zone)).date()) for moment in moments]
    assert iso(parse_dates(pa.array([moment.isoformat() for moment in moments]), None, zone)) == expected
    written = pa.array([moment.strftime("%d|%m|%Y %H:%M%z") for moment in moments])
    assert iso(parse_dates(written, "%d|%m|%Y %H:%M%z", zone)) == expected
    for stored in ("UTC", "Europe/Oslo"):
        assert iso(dates.stored_dates(pa.array(seconds, pa.timestamp("s", stored)), zone, set())) == expected


def test_a_time_zone_moves_neither_plain_dates_nor_placeholders():
    text = pa.array(["2020-06-15", "2020-06-15 01:00", "9999-12-31T00:00:00Z", "1900-01-01 00:00+00"])
    assert iso(parse_dates(text, None, "America/New_York")) == ["2020-06-15"] * 2 + ["9999-12-31", "1900-01-01"]


@pytest.mark.parametrize(
    ("choice", "expected"),
    [("first", ["01-01", "02-01"]), ("middle", ["07-01", "02-15"]), ("last", ["12-31", "02-29"])],
)
def test_partial_dates(choice, expected):
    years, months = ["2012", "2012-UN-UN", "2012-00-00"], ["2012-02", "02/2012", "Feb 2012", "UN-FEB-2012"]
    found = iso(parse_dates(pa.array([*years, *months, "2012-03-04"]), None, partial_dates=choice))
    assert found == [f"2012-{expected[0]}"] * 3 + [f"2012-{expected[1]}"] * 4 + ["2012-03-04"]


def test_two_digit_years_end_with_the_latest_year():
    text = pa.array(["26-MAY-55", "01-JAN-05", "01-JAN-24"])
    assert iso(parse_dates(text, "%d-%b-%y")) == ["1955-05-26", "2005-01-01", "2024-01-01"]
    assert iso(parse_dates(text, "%d-%b-%y", latest_year=2010)) == ["1955-05-26", "2005-01-01", "1924-01-01"]
