"""The spellings and types of weights and times."""

import itertools
import random
import re
from datetime import UTC, datetime
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

from pe_spark import InputError

NOON = datetime.fromisoformat("2024-07-01T12:00Z").timestamp()


def column(values):
    return "src\tdst\tx\n" + "".join(f"1\t2\t{value}\n" for value in values)


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (["1,252.95", "3.5", "2,000", "1.250"], [1252.95, 3.5, 2000, 1.25]),
        (["1.252,95", "3,5", "2.000", "1,250"], [1252.95, 3.5, 2000, 1.25]),
        (["1 252,95", "2\u202f000", "7"], [1252.95, 2000, 7]),
        (["1'252.95", "12,50,000"], [1252.95, 1250000]),
        (["1.000.000", "2.500"], [1000000, 2500]),
        (["1.250", "2.500"], [1.25, 2.5]),
    ],
)
def test_separators_that_leave_no_doubt(read_on_either, written, expected):
    assert [row[2] for row in read_on_either(column(written), weight_column="x")] == expected


@pytest.mark.parametrize(
    "written",
    [
        ["1,252.95", "1.252,95"],
        ["1,252.95", "0,5"],
        ["12,34,5"],
        ["12 kg"],
        ["$1,252.95"],
        ["45%"],
        ["#DIV/0!"],
        ["7"] * 20_000 + ["1,250"],
    ],
    ids=lambda written: written[-1],
)
def test_a_weight_with_a_unit_or_another_decimal_mark_is_a_bad_row(read, written):
    with pytest.raises(InputError, match=f"a weight that .*{re.escape(written[-1])}.*bare numbers"):
        read(column(written), weight_column="x")


@pytest.mark.parametrize(
    "time",
    [
        "20240701T120000Z",
        "20240701T1400+0200",
        "20240701T120000.000",
        "2024-07-01 05:00 PDT",
        "2024-07-01 04:00 PST",
        "2024-07-01 2:00 PM CEST",
        "2024-07-01 13:00 CET",
        "2024-07-01 21:30:00 ACST",
    ],
)
def test_times_with_one_meaning(read, time):
    assert read(column([time]), time=True) == [(1, 2, NOON)]
    assert read(f"1 2 {time}\n", time=True) == [(1, 2, NOON)]


@pytest.mark.parametrize(
    "time",
    [
        "Mon Jul 01 12:00:00 +0000 2024",
        "Mon Jul  1 05:00:00 PDT 2024",
        "Mon Jul 01 2024 04:00:00 GMT-0800 (Pacific Standard Time)",
        "Mon, 01 Jul 2024 12:00:00 GMT",
        "2024-07-01 13:00 Europe/London",
        "2024-07-01T13:00+01:00[Europe/London]",
        "2024-07-01 12:00:00.000 UTC",
        "1-Jul-24 12:00",
        "July 1st, 2024 12:00 pm",
        "1. Jul 2024 12:00",
    ],
)
def test_dates_as_programs_print_them(read, time):
    assert read(column([time]), time=True) == [(1, 2, NOON)]


@pytest.mark.parametrize("seed", range(5))
def test_any_spelling_of_random_times_gives_them_back(read, seed):
    chance = random.Random(seed)
    times = [datetime.fromtimestamp(chance.randrange(10**9, 17 * 10**8), UTC) for _ in range(200)]
    dates = ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%Y/%m/%d", "%d %b %Y", "%A, %B %d, %Y"]
    for date, clock in itertools.product(dates, ["%H:%M:%S", "%I:%M:%S %p", "%H:%M:%S.%f%z"]):
        rows = read(column(time.strftime(f"{date} {clock}") for time in times), time=True)
        assert [row[2] for row in rows] == [time.timestamp() for time in times], (date, clock)


def test_a_late_row_may_show_the_order_of_day_and_month(read):
    rows = read(column(["01/02/2024"] * 200_000 + ["13/02/2024"]), time=True)
    assert rows[-1][2] - rows[0][2] == 12 * 86400


def test_a_short_year_is_read_only_where_its_place_is_clear(read):
    first, second = read(column(["12/1/23 8:26", "12/13/23 8:26"]), time=True)
    assert second[2] - first[2] == 12 * 86400
    unclear = column(["24/01/15", "24/01/16"])
    with pytest.raises(InputError, match="--date-order dmy or --date-order ymd"):
        read(unclear, time=True)
    first, second = read(unclear, time=True, date_order="ymd")
    assert second[2] - first[2] == 86400


@pytest.mark.parametrize("other", ["1709251200000", "1709251200000000", "2024-03-01"])
def test_a_second_unit_of_time_stops(read_on_either, other):
    with pytest.raises(InputError, match="Write all its times one way"):
        read_on_either(column([1711929600] * 3 + [other]), time=True, time_column="x")


@pytest.mark.parametrize("value", ["12:30", "May", "soon", "31/02/2024", "2024-13-01"])
def test_a_part_of_a_date_is_no_time(read, value):
    with pytest.raises(InputError, match=f"cannot be read: '1, 2, {value}'"):
        read(column(["2024-01-31", value]), time=True, time_column="x")


@pytest.mark.parametrize("zone", ["BST", "AST", "CST", "IST"])
def test_a_zone_with_two_meanings_is_refused(read, zone):
    with pytest.raises(InputError, match=f"12:00.*{zone}.*a zone as an offset"):
        read(f"1 2 2024-07-01 12:00 {zone}\n", time=True)


NARROW = [pa.array(np.array([1.5, 0], np.float16), mask=np.array([False, True]))]
if hasattr(pa, "decimal64"):
    NARROW += [
        pa.array([Decimal("1.5"), None], kind(5, 1)) for kind in (pa.decimal32, pa.decimal64)
    ]


@pytest.mark.parametrize("values", NARROW, ids=lambda values: str(values.type))
def test_narrow_number_types(read, values):
    table = pa.table({"src": [1, 2], "dst": [2, 3], "time": values, "w": values})
    assert read(table, time=True, weight_column="w", skip_bad_rows=True) == [(1, 2, 1.5, 1.5)]
