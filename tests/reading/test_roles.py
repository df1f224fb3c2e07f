"""Which column is what: a table with one sensible reading is read, and one with two stops."""

import io
import random
import re
import shlex
from datetime import UTC, datetime

import pandas as pd
import pytest

from pe_spark import InputError, local

PAIRS = [("al", "x"), ("bo", "x"), ("bo", "y"), ("al", "y")]
DATES = ["2024-01-01", "2024-01-02", "2024-01-03", "2024-01-04"]


def table(**others):
    users, items = zip(*PAIRS, strict=True)
    return pd.DataFrame({**others, "item_id": items, "user_id": users})


def advised(error):
    """The options of each reading that an error offers."""
    readings = str(error.value).partition("Give ")[2].rstrip(".").split(", or ")
    words = map(shlex.split, readings)
    return [
        {k[2:].replace("-", "_"): v for k, v in zip(w[::2], w[1::2], strict=True)} for w in words
    ]


@pytest.mark.parametrize(
    "others",
    [
        {},
        {"from": DATES, "to": DATES},
        {"start": [1, 2, 3, 4], "end": [5, 6, 7, 8]},
        {"item_name": ["X", "X", "Y", "Y"], "session_id": [1, 2, 3, 4]},
        {"event": "buy", "is_click": 1},
        {"country": ["de", "fr", "fr", "de"], "is_premium": [1, 0, 0, 1]},
        {"quantity": [1, 2, 1, 3], "view_device": ["web", "app", "app", "app"]},
        {"content_rating": ["PG", "PG", "R", "R"], "viewport": ["wide", "wide", "wide", "tall"]},
        {"type": ["book", "book", "film", "film"]},
        {"split": ["train", "train", "valid", "test"], "device": ["web", "app", "app", "app"]},
        {"event_id": [0, 1, 2, 3], "latitude": [-33.9, 51.5, -1.3, 40.7]},
        {"Type": ["Directed", "Undirected"] * 2, "Id": [0, 1, 2, 3], "Label": "", "Weight": 1.0},
    ],
    ids=lambda others: ",".join(others),
)
def test_users_get_the_lists_whatever_stands_beside_them(read, others):
    assert read(table(**others).to_csv(index=False)) == read(table(**others)) == PAIRS


def test_ids_with_a_decimal_point_are_not_passed_over(read):
    rows = "R0,5311.10,5302.10,member\nR1,5310.10,5315.10,casual\nR2,5302.10,5310.10,member\n"
    with pytest.raises(InputError, match="which columns hold the ids"):
        read(f"ride_id,start_dock_id,end_dock_id,rider\n{rows}")


@pytest.mark.parametrize(
    "content",
    [
        "user_id,item_id\n-------,-------\n1,2\n3,4\n",
        "\n   USER_ID    ITEM_ID\n---------- ----------\n         1          2\n         3    4\n",
        "Orders of last year\nwho;what\n===;====\n1;2\n3;4\n",
    ],
)
def test_a_line_under_the_header_is_no_link(read_on_both, content):
    assert sorted(read_on_both(content, bipartite=True)) == [(1, 2), (3, 4)]


def test_dashes_further_down_lose_no_row(read):
    assert read("source,target\nann,bob\nbob,cy\n---,---\ncy,dan\n")[0] == ("ann", "bob")


def test_an_address_is_no_list(read):
    places = pd.DataFrame({"user": range(9), "item": ["Portland, Oregon, USA"] * 9})
    assert len(read(places.to_csv(index=False))) == 9


def test_where_all_text_is_quoted_a_bare_na_is_missing(read):
    with pytest.raises(InputError, match="a missing end"):
        read('"user","item"\n"ann","tea"\nNA,"tea"\n')
    assert read('"from","to"\n"FR","DE"\n"NA","DE"\n')[1] == ("NA", "DE")
    assert read('"from","to"\nFR,"D,E"\nNA,DE\n')[1] == ("NA", "DE")


@pytest.mark.parametrize("form", [str, ",".join])
def test_a_list_of_items_is_not_one_item(read, form):
    baskets = [form([*own]) for own in ("abc", "bcd", "acde", "ab")]
    with pytest.raises(InputError, match="a list of ids in one field"):
        read(pd.DataFrame({"user": range(4), "item": baskets}).to_csv(index=False))


def test_two_pairs_of_ends_stop_with_the_flags_for_each(read):
    frame = table(source=["web", "app"] * 2, target=["home", "shop"] * 2)
    with pytest.raises(InputError) as error:
        read(frame)
    assert [read(frame, **flags)[0] for flags in advised(error)] == [("web", "home"), PAIRS[0]]


@pytest.mark.parametrize(
    "others",
    [
        {"t_dat": DATES},
        {"year": [1950, 1950, 2020, 2020], "viewed_at": DATES},
        {"joined": ["2020-01-01", "2021-01-01", "2021-01-01", "2020-01-01"], "seen": DATES},
        {"date": DATES, "duration": ["3:45", "4:10", "2:59", "12:15"]},
        {"date": DATES, "time": ["55:30", "41:10", "2:59", "38:15"]},
        {"date": DATES, "hours": ["08:00", "07:30", "06:00", "08:15"]},
        {"date": DATES, "time": ["09:00-10:00", "10:00-11:00", "11:00-12:00", "14:00-15:00"]},
        {"date": DATES, "opens": ["09:00", "09:00", "10:30", "10:30"]},
        {"release_date": ["2020-01-01", "2020-01-01", "2021-01-01", "2021-01-01"], "day": DATES},
        {"at": [f"0{day}/Jan/2024:00:00:00 +0000" for day in range(1, 5)]},
        {"order_id": [1_500_000_000 + n for n in range(4)], "at": DATES},
        {"day": [1, 2, 3, 4], "Month": 1, "year": 2024},
        {"year": 2024.0, "month": 1.0, "day": [1.0, 2.0, 3.0, 4.0]},
        {"year": 2024, "month": "Jan", "day": ["01", "02", "03", "04"]},
        {"at": [1_704_067_200 + 86_400 * n for n in range(4)]},
    ],
    ids=lambda others: ",".join(others),
)
def test_the_only_column_of_timestamps_is_the_time(read, others):
    times = [row[2] for row in read(table(**others).to_csv(index=False), time=True)]
    assert times == [datetime(2024, 1, day, tzinfo=UTC).timestamp() for day in range(1, 5)]


HOURS = ["09:00", "10:30", "00:00", "15:04:30"]
MOMENTS = [datetime.fromisoformat(f"2024-01-31T{hour}Z") for hour in HOURS]


@pytest.mark.parametrize(
    "others",
    [
        {"date": "2024-01-31", "time": HOURS},
        {"Time": ["9:00 AM", "10:30 AM", "12:00 AM", "3:04:30 PM"], "Date": "1/31/2024"},
        {"order_date": "31.01.2024", "order_time": HOURS},
        {"Date": "1/31/2024 12:00:00 AM", "Time": [f"{hour} +00:00" for hour in HOURS]},
        {
            "date": "2024-01-31 00:00:00+00:00",
            "time": ["9:00", "10:30", "12:00", "3:04:30"],
            "half": ["AM", "AM", "AM", "PM"],
        },
        {"date": "2024-01-31", "time": [f"{hour} Europe/London" for hour in HOURS]},
        {"day": 20240131, "hour": HOURS},
        {"year": 2024, "month": 1, "day": [31, 31, 31, 31], "time": HOURS},
        {"year": 2024, "month": 1, "day": 31, "hour": [9, 10, 0, 15], "minute": [0, 30, 0, 4]}
        | {"second": [0, 0, 0, 30]},
        {"date": pd.Timestamp("2024-01-31"), "time": [own.time() for own in MOMENTS]},
    ],
    ids=lambda others: ",".join(others),
)
def test_a_date_and_its_time_of_day_are_one_time(read, others, tmp_path):
    frame = table(**others)
    frame.to_excel(tmp_path / "log.xlsx", index=False)
    for source in (frame, frame.to_csv(index=False), tmp_path / "log.xlsx"):
        assert [row[2] for row in read(source, time=True)] == [own.timestamp() for own in MOMENTS]


@pytest.mark.parametrize(
    ("parts", "expected"),
    [
        ({"Jahr": 2024, "Monat": 1, "Tag": 24}, "2024-01-24T00:00Z"),
        ({"Tag": 24, "Monat": 1, "Jahr": 2024, "Stunde": 7}, "2024-01-24T07:00Z"),
        ({"Jahr": 2024, "Monat": 2}, "2024-02-01T00:00Z"),
        ({"Datum": "24.01.2024", "Stunde": 7, "Minute": 5}, "2024-01-24T07:05Z"),
    ],
)
def test_the_parts_of_a_time_may_be_bare_numbers(read, parts, expected):
    rows = read(table(**parts), time=True, time_column=",".join(parts))
    assert {row[2] for row in rows} == {datetime.fromisoformat(expected).timestamp()}


@pytest.mark.parametrize(
    "spelling",
    [
        "31-JAN-24 03.04.30.000000 PM",
        "Jan 31, 2024 @ 15:04:30.000",
        "2024-01-31 16:04:30 +0100 CET",
        "2024-01-31-15.04.30.000000",
        "31Jan2024:15:04:30",
        "31.01.2024 15.04.30",
        "2024-1-31 15:4:30",
    ],
)
def test_a_time_of_day_may_follow_its_date_in_any_usual_way(read, spelling):
    assert read(table(time=spelling), time=True)[0][2] == MOMENTS[3].timestamp()


def test_year_month_and_day_are_not_taken_where_they_are_in_doubt(read):
    parts = {"year": 2024, "month": 1, "day": [1, 2, 3, 4]}
    assert [row[2] for row in read(table(**parts, time=[5, 6, 7, 8]), time=True)] == [5, 6, 7, 8]
    for doubtful in ({"year": 24}, {"day": ["Mon", "Tue", "Wed", "Fri"]}):
        with pytest.raises(InputError, match="which column holds the times"):
            read(table(**parts | doubtful), time=True)
    short, flags = table(**parts | {"year": 24}), {"time": True, "time_column": "year,month,day"}
    with pytest.raises(InputError, match="--date-order ymd"):
        read(short, **flags)
    assert read(short, date_order="ymd", **flags) == read(table(**parts), time=True)


def test_a_bound_on_large_numbers_that_is_no_time_is_taken_as_it_is(read):
    assert read(table(size=[5, *[1_200_000_000] * 3]), keep="size>1000000") == PAIRS[1:]


def test_a_date_with_its_hour_as_one_number_is_no_unix_time():
    with pytest.raises(InputError, match="look like dates"):
        local.score(table(time=[2024010112, 2024012912] * 2), index="frequent", half_life="7d")


@pytest.mark.parametrize(
    ("times", "right", "wrong"),
    [
        (DATES, ["2024-01-03"], ["20240103", "1704240000"]),
        ([20240101, 20240102, 20240103, 20240104], ["20240103"], ["2024-01-03", "1704240000"]),
        ([2024010100, 2024010200, 2024010300, 2024010400], ["2024010300"], ["2024-01-03"]),
        (
            [1000 * (1_704_067_200 + 86_400 * n) for n in range(4)],
            ["1704240000000", "2024-01-03"],
            ["1704240000", "20240103"],
        ),
    ],
)
def test_a_condition_on_times_is_in_their_unit_or_stops(read, times, right, wrong):
    for bound in right:
        assert read(table(time=times), keep=f"time>={bound}") == PAIRS[2:]
    for bound in wrong:
        with pytest.raises(InputError, match=f"has times such as {times[0]}"):
            read(table(time=times), keep=f"time>={bound}")


def test_without_a_header_what_may_be_a_duration_stops(read):
    with pytest.raises(InputError, match="--time-column 3,4, or --time-column 3"):
        read("1,2,2024-01-31,3:45\n2,3,2024-01-31,12:10\n", time=True)


def test_without_a_header_the_time_of_day_follows_the_date(read_on_both):
    lines = "".join(f"{n} {n + 1} 2024-01-31 {hour}\n" for n, hour in enumerate(HOURS, 1))
    times = [row[2] for row in sorted(read_on_both(lines, time=True))]
    assert times == [own.timestamp() for own in MOMENTS]


def test_a_column_named_hour_may_hold_whole_hours(read):
    times = [row[2] for row in read(table(date="31.01.2024", hour=[0, 5, 13, 23]), time=True)]
    assert [(time - times[0]) / 3600 for time in times] == [0, 5, 13, 23]


@pytest.mark.parametrize(
    ("others", "second_hours"),
    [
        ({"Datum": "31.01.2024", "Uhrzeit": HOURS}, [10.5, 0]),
        ({"date": "2024-01-31", "start time": HOURS, "time": HOURS[::-1]}, [10.5, 0, 0]),
    ],
    ids=["unknown name", "two candidates"],
)
def test_a_doubtful_time_of_day_stops_with_the_flags_for_each_reading(read, others, second_hours):
    with pytest.raises(InputError, match="time of day") as error:
        read(table(**others), time=True)
    readings = [read(table(**others), time=True, **flags) for flags in advised(error)]
    assert [rows[1][2] % 86_400 / 3600 for rows in readings] == second_hours


@pytest.mark.parametrize("date", [45322, 1_706_659_200_000, "2024-01-31 00:00:00+01:00"])
def test_a_time_of_day_that_cannot_be_added_stops(read, date):
    frame = table(date=date, time=HOURS)
    with pytest.raises(InputError, match=r"cannot be added.*--time-column date"):
        read(frame, time=True)
    assert len({row[2] for row in read(frame, time=True, time_column="date")}) == 1


def test_a_time_of_day_that_repeats_a_timestamps_is_not_used(read):
    stamps = [own.timestamp() for own in MOMENTS[:2]] * 2
    assert [row[2] for row in read(table(ts=stamps, time=HOURS[:2] * 2), time=True)] == stamps


def test_a_missing_time_of_day_is_a_bad_row(read):
    with pytest.raises(InputError, match="a time that is missing"):
        read(table(date=DATES, time=[*HOURS[:3], None]), time=True)


@pytest.mark.parametrize(
    "others",
    [
        {"signup_date": ["2020-01-01", "2021-01-01", "2021-01-01", "2020-01-01"]},
        {"phone": [1_212_555_123, 1_415_555_100, 1_415_555_100, 1_212_555_123]},
        {"watch_date": [20240101, 20240102, 20240103, 20240104], "time": [30, 45, 12, 70]},
    ],
    ids=lambda others: ",".join(others),
)
def test_no_other_date_or_number_passes_for_the_time(read, others):
    with pytest.raises(InputError, match="--time-column"):
        read(table(**others), time=True)


@pytest.mark.parametrize(
    "header",
    [
        "customer_id,store_id,address1,address2",
        "drug,disease,feature1,feature2",
        "follower_id,followee_id,source,target",
        "student,course,source,destination",
        "user_id,friend_id,game,note",
        "product_id,related_product_id,session_id,note",
    ],
)
def test_a_second_pair_of_nodes_stops_and_is_offered(read, header):
    chance, names = random.Random(0), header.split(",")
    frame = pd.DataFrame({name: chance.choices(range(9), k=60) for name in names})
    with pytest.raises(InputError, match=f"--source-column {names[0]} --target-column {names[1]}"):
        read(frame)


@pytest.mark.parametrize(
    "header", ["movie_title,user_name", "item_code,customer_code", "course_id,student_id"]
)
def test_users_are_the_source_under_longer_names(read, header):
    assert read(header + "".join(f"\n{item},{user}" for user, item in PAIRS)) == PAIRS


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("label", ["1", "1", "0", "NA"], "--labels"),
        ("clicked", ["1", "NULL", "0", "1"], "--keep clicked=1"),
        ("clicked", ["1", "", "", "1"], "--keep clicked=1"),
        ("feedback", ["", "", "dislike", ""], "--dislike feedback=dislike"),
        ("sign", ["+", "+", "-", "+"], "--dislike sign=-"),
        ("label", ["positive"] * 3 + ["negative"], "--dislike label=negative"),
        ("label", ["pos", "pos", "neg", "pos"], "--dislike label=neg"),
        ("liked", ["WAHR", "WAHR", "FALSCH", "WAHR"], "--dislike liked=FALSCH"),
        ("user_response", ["ok", "ok", "declined", "ok"], "--keep user_response=ok"),
        ("Quantity", [2, 1, -2, 6], "--dislike 'Quantity<0'"),
        ("fraud_score", [0.5, -1.5, 2, 0.1], "--dislike 'fraud_score<0'"),
    ],
)
def test_blanks_and_words_do_not_hide_a_question(read, name, values, message):
    with pytest.raises(InputError, match=message):
        read(table(**{name: values}).to_csv(index=False))


@pytest.mark.parametrize("name", ["rating", "rate", "rating_given"])
def test_missing_ratings_do_not_hide_a_dislike(read, name):
    assert read(table(**{name: ["NA", "NA", "-5", "NA"]}).to_csv(index=False)) == [
        *PAIRS[:2],
        PAIRS[3],
    ]


def test_an_unused_column_of_lists_does_not_hinder_the_search_for_times(read):
    polars = pytest.importorskip("polars")
    frame = polars.from_dict(table(ts=[1, 2, 3, 4]).to_dict("list")).with_columns(tags=["a"])
    assert [row[2] for row in read(frame, time=True)] == [1, 2, 3, 4]


def test_two_columns_of_times_stop_only_a_job_that_needs_one(read):
    frame = table(ordered=DATES, shipped=DATES[::-1])
    assert read(frame) == PAIRS
    with pytest.raises(InputError) as error:
        read(frame, time=True)
    first, second = (read(frame, time=True, **flags)[0][2] for flags in advised(error))
    assert second - first == 3 * 86_400


@pytest.mark.parametrize(
    ("name", "link", "other"),
    [
        ("event_type", "like", "dislike"),
        ("behavior", 4, 1),
        ("what", "buy", "return"),
        ("is_click", 1, 0),
        ("gekauft", True, False),
        ("rating", 1, 0),
        ("opinion", 1, -1),
    ],
)
@pytest.mark.parametrize("rows_above", [0, 60_000])
def test_a_column_that_may_rule_rows_out_stops_with_its_values(read, name, link, other, rows_above):
    pairs = PAIRS * (1 + rows_above // 4)
    frame = pd.DataFrame(pairs, columns=["user", "item"])
    frame[name] = [link] * (len(pairs) - 1) + [other]
    content = frame.to_csv(index=False)
    with pytest.raises(InputError, match=rf"'{other}' \(1 row\).*--ignore-columns {name}.*--keep"):
        read(content)
    assert read(content, ignore_columns=name) == pairs
    assert read(content, keep=f"{name}={link}") == pairs[:-1]
    assert read(content, dislike=f"{name}={other}") == pairs[:-1]


@pytest.mark.parametrize(
    ("header", "side", "expected"),
    [("id,user", 0, "b"), ("item,customer", 0, "b"), ("item,user", 1, "a")],
)
def test_a_list_of_nodes_follows_the_links_names(read, header, side, expected):
    read(table())
    assert read(f"{header}\na,b\n", ends=("id",), like=read.facts, side=side) == [(expected,)]


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("nodes", "item_id\nx\n", "`side` says whose ids"),
        ("exclude", "y,al\n", "which column is the source"),
        ("exclude", "src,dst\ny,al\n", "none of them is in the graph"),
    ],
)
def test_a_list_of_the_wrong_side_or_order_stops(tmp_path, name, content, message):
    (tmp_path / "list").write_text(content)
    with pytest.raises(InputError, match=message):
        local.score(table(), **{name: tmp_path / "list"})


def test_a_list_that_has_lost_its_leading_zeros_stops(way):
    with pytest.raises(InputError, match="has the id 7 where the graph has 007"):
        way.score([("007", "8"), ("8", "9")], index="cn", exclude=[(7, 9)])


NAMES = {
    "user": ["user", "user_id", "UserID", "customer_id", "Member No", "Kunde"],
    "item": ["item", "movieId", "product_id", "SKU", "Artikel"],
    "rating": ["rating", "Weight", "sign", "user_rating"],
    "time": ["time", "Date", "t_dat", "viewed_at"],
    "note": ["note", "city", "source", "from"],
}
DATE_FORMS = ["%Y-%m-%d %H:%M:%S", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d %b %Y %X"]


def saved(events, chance):
    """The table as some program would save it, with any order and names of its columns."""
    frame = events[chance.sample([*events], len(events.columns))]
    frame = frame.rename(columns={column: chance.choice(names) for column, names in NAMES.items()})
    form = chance.choice(["text"] * 6 + ["parquet", "jsonl", "xlsx", "pandas"])
    if form == "pandas":
        return frame
    if form == "parquet":
        return frame.to_parquet()
    if form == "jsonl":
        return frame.to_json(orient="records", lines=True, date_format="iso").encode()
    if form == "xlsx":
        frame.to_excel(stream := io.BytesIO(), index=False, startrow=chance.randrange(3))
        return stream.getvalue()
    mark = chance.choice(",;\t| ")
    text = frame.to_csv(
        sep=mark,
        index=mark != " " and chance.random() < 0.2,
        decimal=chance.choice(".,"),
        quoting=chance.randrange(3),
        date_format=chance.choice(DATE_FORMS),
        lineterminator=chance.choice(["\n", "\r\n"]),
    )
    top = chance.choice(["", "", "Orders of last year\n\n", "# exported\n"])
    end = chance.choice(["", "\n", f"{mark * 4}\n"])
    return (top + text + end).encode(chance.choice(["utf-8", "utf-8-sig", "utf-16"]))


@pytest.mark.parametrize("seed", range(6))
def test_a_table_in_any_form_gives_the_same_graph_or_stops(read, seed):
    chance, readings = random.Random(seed), 0
    user, item = chance.choice([(int, int), ("Zoë {}".format, "{:03}".format)])
    times = [chance.randrange(16 * 10**8, 17 * 10**8) for _ in range(60)]
    rows = [
        (user(chance.randrange(12)), item(chance.randrange(9)), chance.choice([-1, 0.5, 2.5]), time)
        for time in times
    ]
    events = pd.DataFrame(rows, columns=[*NAMES][:4]).assign(
        time=pd.to_datetime(times, unit="s"), note=chance.choices(["a, b", 'the "c"', "d"], k=60)
    )
    expected = [(user, item, time) for user, item, rating, time in rows if rating > 0]
    for _ in range(40):
        try:
            found = read(saved(events, chance), time=True)
        except InputError as error:
            assert re.search("--source-column|--bipartite|missing names", str(error))
            continue
        assert (found, read.facts.two_sided) == (expected, True), read.facts
        readings += 1
    assert readings > 10
