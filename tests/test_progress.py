"""What a long job says of its progress."""

import queue
from contextlib import nullcontext
from types import SimpleNamespace

import pytest

from pe_spark._cli import score, terminal


@pytest.mark.parametrize(
    ("ends", "seconds", "done"),
    [([], 500, 0), ([60], 90, 1.5), ([60, 80], 90, 2.25), ([60, 80], 1000, 2.9)],
)
def test_a_batch_is_expected_to_take_as_long_as_the_earlier_ones(ends, seconds, done):
    assert terminal._items_done_by_pace(ends, seconds) == pytest.approx(done)


def test_the_bar_follows_that_pace_when_tasks_tell_nothing(monkeypatch):
    shown, bar = queue.Queue(), SimpleNamespace(task_ids=[0])
    bar.update = lambda _, completed: shown.put(completed)
    monkeypatch.setattr(terminal, "_bar", lambda *_: nullcontext(bar))
    monkeypatch.setattr(
        terminal, "sys", SimpleNamespace(stderr=SimpleNamespace(isatty=lambda: True))
    )
    for batch in terminal.tracked("Scoring", [1, 2], None):
        if batch == 2:
            assert 1 < next(done for done in iter(shown.get, None) if done) < 2


def test_the_time_left_is_given_only_once_a_part_is_done():
    assert terminal._so_far(0, 45) == "45 s"
    assert terminal._so_far(0.25, 600) == "25%, about 30 minutes left"


@pytest.mark.parametrize(
    ("engine", "counts_tasks"),
    [("kernel", True), pytest.param("join", False, marks=[pytest.mark.spark, pytest.mark.slow])],
)
def test_only_the_kernels_tasks_tell_how_far_a_batch_is(
    cli, data, tmp_path, monkeypatch, engine, counts_tasks
):
    given = []

    def tracked(label, items, fraction_done):
        given.append(fraction_done)
        return terminal.tracked(label, items, fraction_done)

    monkeypatch.setattr(score, "tracked", tracked)
    command = ["score", data / "ten-nodes.csv", "--index=cn", "--engine", engine]
    assert cli(*command).code == cli(*command, "--output", tmp_path / "out").code == 0
    assert [callable(fraction_done) for fraction_done in given] == [counts_tasks] * 2
