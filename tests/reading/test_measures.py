"""The spellings and types of weights and times."""

from datetime import datetime
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

import pe_spark
from pe_spark import InputError, local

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
    ("written", "message"),
    [
        (["1,252.95", "1.252,95"], "mixes weights"),
        (["1,252.95", "0,5"], "mixes weights"),
        (["1,250", "0.5"], "comma in the weight '1,250'"),
        (["12,34,5"], "has ',' where"),
        (["12 kg"], "the unit 'kg'"),
        (["$1,252.95"], r"the unit '\$'"),
        (["45%"], "the unit '%'"),
        (["-1,252.95"], "negative"),
        (["#DIV/0!"], "no finite number"),
    ],
)
def test_an_error_names_the_separator_or_the_unit(read, written, message):
    with pytest.raises(InputError, match=message):
        read(column(written), weight_column="x")


def test_weights_that_round_to_zero_are_counted(caplog):
    links = pa.table({"src": [1, 2, 3, 8], "dst": [2, 3, 4, 9], "w": [1, 2, 0, 1e7]})
    local.score(links, index="cn", weight_column="w")
    assert "rounded to 0" not in caplog.text
    local.score(links, index="cn", weight_column="w", weight_power=2)
    assert "2 of 4 weights are rounded to 0" in caplog.text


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
    assert read(column([time]), time=True, time_column="x") == [(1, 2, NOON)]
    assert read(f"1 2 {time}\n", time=True) == [(1, 2, NOON)]


@pytest.mark.parametrize("zone", ["BST", "AST", "CST", "IST"])
def test_a_zone_with_two_meanings_is_refused(read, zone):
    with pytest.raises(InputError, match=f"zone {zone}, which could be.*offset"):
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


@pytest.mark.slow
def test_the_joins_count_weights_that_round_to_zero_too(spark, caplog):
    links = pa.table({"src": [1, 2, 3, 8], "dst": [2, 3, 4, 9], "w": [1, 2, 0, 1e14]})
    pe_spark.score(links, index="cn", weight_column="w", engine="join")
    assert "2 of 4 weights are rounded to 0" in caplog.text
