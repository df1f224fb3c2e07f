"""What a long job says of its progress."""

import pytest

from pe_spark._cli import score, terminal


@pytest.mark.parametrize(
    ("ends", "seconds", "done"),
    [([], 500, 0), ([60], 90, 1.5), ([60, 80], 90, 2.25), ([60, 80], 1000, 2.9)],
)
def test_a_batch_is_expected_to_take_as_long_as_the_earlier_ones(ends, seconds, done):
    assert terminal._items_done_by_pace(ends, seconds) == pytest.approx(done)


def test_the_time_left_is_given_only_once_a_part_is_done():
    assert terminal._so_far(0, 45) == "45 s"
    assert terminal._so_far(0.25, 600) == "25%, about 30 minutes left"


@pytest.mark.parametrize(
    ("engine", "counts_tasks"),
    [("kernel", True), pytest.param("join", False, marks=[pytest.mark.spark, pytest.mark.slow])],
)
def test_only_the_kernels_tasks_tell_how_far_a_batch_is(
    cli, data, monkeypatch, engine, counts_tasks
):
    given = []

    def tracked(label, items, fraction_done):
        given.append(fraction_done)
        return terminal.tracked(label, items, fraction_done)

    monkeypatch.setattr(score, "tracked", tracked)
    assert cli("score", data / "ten-nodes.csv", "--index=cn", "--engine", engine).code == 0
    assert [callable(fraction_done) for fraction_done in given] == [counts_tasks]
