"""The scores of given pairs come back in the order given."""

import pandas as pd
import pytest

from pe_spark import local

LINKS = [(1, 2), (2, 3), (3, 4), (1, 10), (10, 3)]
PAIRS = [(4, 2), (10, 2), (1, 3), (99, 1), (4, 2), (3, 1), (1, 4)]
COMMON_NEIGHBOURS = [1, 2, 2, 0, 1, 2, 0]
FRAME = pd.DataFrame(PAIRS, columns=["src", "dst"], index=[*"gfedcba"])
SLOW = [pytest.param(name, marks=pytest.mark.slow) for name in ("driver", "joins")]


@pytest.mark.parametrize("way", ["embedded", *SLOW], indirect=True)
def test_rows_are_in_the_order_given_whatever_the_type_of_the_ids(way):
    expected = [(*pair, n) for pair, n in zip(PAIRS, COMMON_NEIGHBOURS, strict=True)]
    assert way.score(LINKS, index="cn", pairs=FRAME.astype(str)) == expected
    rows = way.score(LINKS, index="cn", pairs=[("x", 1), *PAIRS])
    assert rows == [("x", "1", 0), *((str(a), str(b), n) for a, b, n in expected)]


def test_a_file_keeps_its_order(tmp_path):
    FRAME.to_csv(tmp_path / "pairs.csv", index=False)
    scores = local.score(LINKS, index="cn", pairs=tmp_path / "pairs.csv")
    assert scores.score.to_dict() == dict(enumerate(COMMON_NEIGHBOURS))


def test_small_and_large_parquet_files_keep_their_order(tmp_path):
    pairs = pd.concat([FRAME[::-1], *[FRAME] * 3000], ignore_index=True)
    pairs[:7].to_parquet(tmp_path / "a.parquet")
    pairs[7:].to_parquet(tmp_path / "b.parquet")
    assert local.score(LINKS, index="cn", pairs=tmp_path)[["src", "dst"]].equals(pairs)


def test_no_pairs_give_no_rows():
    assert local.score(LINKS, index="cn", pairs=FRAME[:0]).shape == (0, 3)


@pytest.mark.parametrize(
    "frame", [FRAME, FRAME.set_axis([0, 1, 2, 0, 1, 2, 0]), FRAME.set_index(["src", "dst"])]
)
def test_the_scores_can_be_assigned_as_a_column(frame):
    scored = frame.assign(score=local.score(LINKS, index="cn", pairs=frame).score)
    assert scored.score.tolist() == COMMON_NEIGHBOURS


@pytest.mark.parametrize("shape", [lambda frame: frame, lambda frame: frame.apply(tuple, axis=1)])
def test_a_skipped_row_shifts_no_other(shape):
    pairs = shape(FRAME.assign(dst=FRAME.dst.where(FRAME.index != "f")))
    scores = local.score(LINKS, index="cn", pairs=pairs, skip_bad_rows=True)
    assert scores.score.to_dict() == {"g": 1, "e": 2, "d": 0, "c": 1, "b": 2, "a": 0}
