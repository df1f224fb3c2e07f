"""Sorting and selecting in tasks, against plain sorts."""

import numpy as np
import pytest

from pe_spark._tasks import sorting, space
from pe_spark._tasks.held import InProcess


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(space, "PIECE", 50)
    monkeypatch.setattr(sorting, "_SAMPLED_FOR_SELECTION", 8)


@pytest.mark.parametrize("distinct", [1, 3, 40, 10**9])
def test_a_sample_sort_on_disk_keeps_rows_whole(distinct, tmp_path):
    keys = np.random.default_rng(distinct).integers(distinct, size=700)
    held = InProcess(keys, 2, space.Space(1000, str(tmp_path)))
    found = sorting.sort_in_tasks(
        held,
        len(keys),
        lambda values, piece: {"keys": values[piece], "row": np.arange(700)[piece]},
        lambda _, block: sorting.sorted_by_keys(block, ties="row"),
    ).value
    assert [*zip(found["keys"], found["row"], strict=True)] == sorted(
        zip(keys, range(700), strict=True)
    )


@pytest.mark.parametrize("distinct", [1, 3, 40, 10**9])
def test_the_nth_highest_is_exact(distinct):
    values = np.random.default_rng(distinct).integers(distinct, size=200)
    found = [sorting.nth_highest(values, n) for n in range(1, 201)]
    assert found == sorted(values, reverse=True)
