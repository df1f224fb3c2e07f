"""The forms that lists of pairs, test links and negatives take."""

import gzip

import pytest

from pe_spark import InputError, local
from pe_spark._read.wanted import NEGATIVE_OF_A_LINK

PAIR = ("src", "dst")
LINKS = [(1, 2), (2, 3), (3, 4), (4, 5), (1, 3)]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1 7 8\n2\n3 9\n", [(1, 7), (1, 8), (3, 9)]),
        ("1: 7, 8\n3: 9\n", [(1, 7), (1, 8), (3, 9)]),
        ("1 7\n3 9\n", [(1, 7), (3, 9)]),
        ("dst src w\n7 1 5\n9 3 4\n", [(1, 7), (3, 9)]),
        ("1 7 0.5\n3 9\n", [(1, 7), (3, 9)]),
        ("1 7 4 1500000000\n3 9 5 1500000001\n", [(1, 7), (3, 9)]),
        ("1 7 5\n1 9 4\n", [(1, 7), (1, 9)]),
    ],
)
def test_a_list_beside_an_adjacency_list_may_be_one_or_a_table(read, content, expected):
    assert read(content, ends=PAIR, format="adjlist") == expected


def test_rows_of_equal_length_beside_an_adjacency_list_are_asked_about(read):
    content, listed = "1 7 8\n3 9 6\n", {"ends": PAIR, "format": "adjlist"}
    with pytest.raises(InputError, match="--list-format adjlist"):
        read(content, **listed)
    assert read(content, list_format="text", **listed) == [(1, 7), (3, 9)]
    assert read(content, list_format="adjlist", **listed) == [(1, 7), (1, 8), (3, 9), (3, 6)]


@pytest.mark.parametrize(
    ("content", "form"),
    [("1 2 3 4\n2 1\n3 1 4\n", "adjlist"), ("a pp b c\nb pp c\nc pp d\n", "sif")],
)
def test_the_flag_that_a_list_is_refused_with_reads_it(read, content, form):
    with pytest.raises(InputError, match=f"--list-format {form}"):
        read(content, ends=PAIR)
    assert read(content, ends=PAIR, list_format=form) == read(content, format=form)


@pytest.mark.parametrize("content", ["src,dst,w\n1,2,3\n", '{"src": 1, "dst": 2, "w": 3}\n'])
def test_a_list_that_shows_its_format_keeps_it(read, content):
    assert read(content, ends=PAIR, list_format="adjlist") == [(1, 2)]


@pytest.mark.parametrize(
    ("content", "flags"),
    [
        ("(1,7)\t8\t9\n(2,8)\t7\n", {}),
        ("(1, 7) [8, 9]\n(2, 8) [7]\n", {}),
        ("1 7 8 9\n2 8 7\n", {"list_format": "negatives"}),
    ],
)
def test_a_test_pair_and_its_negatives(read, content, flags):
    assert read(content, ends=PAIR, are_links=True, **flags) == [(1, 7), (2, 8)]
    assert read(content, ends=PAIR, **flags) == [(1, 7), (1, 8), (1, 9), (2, 8), (2, 7)]
    assert read(content, ends=PAIR, are_negatives=True, **flags) == [(1, 8), (1, 9), (2, 7)]
    assert read.facts.names_test_links
    by_link = read(content, ends=NEGATIVE_OF_A_LINK, are_negatives=True, **flags)
    assert by_link == [(1, 8, 1, 7), (1, 9, 1, 7), (2, 7, 2, 8)]
    with pytest.raises(InputError, match="a test pair and its negatives should be"):
        read(content + "5\n", ends=PAIR, **flags)


def test_one_file_gives_the_test_links_and_their_negatives(tmp_path):
    (tmp_path / "rows").write_text("(1,4)\t5\n(2,5)\t4\n")
    (tmp_path / "table").write_text("src,dst,pos_src,pos_dst\n1,5,1,4\n2,4,2,5\n")
    rows, table = (
        local.evaluate(LINKS, index="cn", hits=1, test=test, negatives=tmp_path / negatives)
        for test, negatives in ((tmp_path / "rows", "rows"), ([(1, 4), (2, 5)], "table"))
    )
    assert rows.set_index("metric")["mean"]["mrr_negatives"] == 0.75
    assert rows.equals(table)


@pytest.mark.parametrize(
    "content", [b"", b"\n# none yet\n", b"src,dst\n", gzip.compress(b"", mtime=0)]
)
def test_an_empty_file_excludes_nothing(tmp_path, content):
    (tmp_path / "shown").write_bytes(content)
    assert local.score(LINKS, exclude=tmp_path / "shown").equals(local.score(LINKS))


def test_only_the_excluded_pairs_may_be_empty(tmp_path, cli):
    links, empty = tmp_path / "links.csv", tmp_path / "empty.csv"
    links.write_text("1,2\n2,3\n")
    empty.touch()
    output = ["--output", tmp_path / "scores.csv"]
    for arguments in ([empty], [links, "--pairs", empty]):
        result = cli("score", *arguments, *output)
        assert result.code == 2
        assert "empty.csv is empty" in result.err
    assert cli("score", links, "--exclude", empty, *output).code == 0
