"""The layouts in which logs of users and items are published."""

import pytest
from reading_samples import text

from pe_spark import InputError

PAIRS = [(n % 7 + 1, n % 5 + 1) for n in range(30)]
START = 1_500_000_000_000


def test_names_with_types(read):
    content = "user_id:token\titem_id:token\trating:float\ttimestamp:float\n4\t9\t2\t50\n"
    assert read(content, time=True, weight_column="rating") == [(4, 9, 50, 2)]
    assert read(content, source_column="item_id", target_column="user_id:token") == [(9, 4)]


@pytest.mark.parametrize("bought", [(), (3, 11), (29,)])
def test_a_last_column_that_is_mostly_empty(read, bought):
    rows = text(
        ((START + n, a, "saw", b, 2 if n in bought else "") for n, (a, b) in enumerate(PAIRS)), ","
    )
    header = "timestamp,visitorid,event,itemid,receipt\n"
    assert read(header + rows) == PAIRS
    for content in (header + rows, rows):
        assert read(content, source_column="2", target_column="4") == PAIRS
    with pytest.raises(InputError, match="--source-column") as refusal:
        read(rows)
    assert "adjlist" not in str(refusal.value)


def test_a_mostly_empty_column_after_the_ends_needs_no_header(read):
    assert read(text(((*pair, "" if n else "new") for n, pair in enumerate(PAIRS)), ",")) == PAIRS


@pytest.mark.parametrize(
    "time", ["2011-03-{:02}T08:00:00Z", "201103{:02}T080000Z", "13000000{:02}"]
)
def test_times_in_the_second_column_are_no_nodes(read, time):
    content = text(((a, time.format(n + 1), 48.1, 11.5, b) for n, (a, b) in enumerate(PAIRS)), "\t")
    with pytest.raises(InputError, match="--source-column"):
        read(content)
    assert read(content, source_column="1", target_column="5") == PAIRS


@pytest.mark.parametrize("features", [2, 5])
def test_one_name_over_many_features(read, features):
    rows = text(((*pair, n, *[0.5] * features) for n, pair in enumerate(PAIRS)), ",")
    content = "user_id,item_id,timestamp,list_of_features\n" + rows
    assert read(content, time=True) == [(*pair, n) for n, pair in enumerate(PAIRS)]


def test_the_levels_of_an_unnamed_index_are_not_taken_for_the_ends(read):
    with pytest.raises(InputError, match="more fields"):
        read("src,dst,w\n" + "".join(f"{n},9,{n % 3},7,2\n" for n in range(20)))


def test_ids_that_hold_the_delimiter_are_not_taken_for_features(read):
    with pytest.raises(InputError, match="more fields"):
        read("src,dst,n\nLee, K,Ito, M,1\nIto, M,Roe, J,2\n")


def test_rare_labels_of_timed_events_are_asked_about(read):
    rows = text(((*pair, n, int(n == 4)) for n, pair in enumerate(PAIRS)), ",")
    with pytest.raises(InputError, match=r"29 of 30 rows.*--no-labels"):
        read("src,dst,ts,label\n" + rows)
    assert read("src,dst,ts,label\n" + rows, labels=False) == PAIRS
    assert read("src,dst,ts,label\n" + rows, labels=True) == [PAIRS[4]]
    assert read("src,dst,ts,is_link\n" + rows) == [PAIRS[4]]


def test_a_name_that_starts_with_a_quote_between_tabs(read_on_either):
    content = 'user\tartist\n1\t"Big" Joe\n2\t"Bo"\n3\t12" mix\n'
    assert read_on_either(content) == [(1, '"Big" Joe'), (2, '"Bo"'), (3, '12" mix')]


@pytest.mark.parametrize("mark", ["\t", ",", ";"])
def test_quoting_can_be_turned_off(read, mark):
    rows = [("a", '"open'), ("b", '"whole"'), ("c", "a")]
    content = text([("src", "dst"), *rows], mark)
    with pytest.raises(InputError, match="--no-quotes"):
        read(content)
    assert read(content, quotes=False) == rows
