"""Output that is whole, replaced only on request, and never computed twice."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

from pe_spark._core.errors import BusyError, InputError
from pe_spark._core.files import LocalLocation
from pe_spark._core.publishing.batches import BatchStore
from pe_spark._core.publishing.manifest import manifest_of, read_manifest
from pe_spark._core.publishing.publication import Publication
from pe_spark._runners.spark.files import HadoopLocation, locate


@pytest.fixture
def edges(data, tmp_path):
    return Path(shutil.copy(data / "les-miserables.csv", tmp_path / "edges.csv"))


def scores_in(output):
    return pd.read_parquet(output).sort_values(["src", "dst"], ignore_index=True)


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


def test_a_rerun_does_nothing_and_a_change_needs_overwrite(cli, spark, edges, tmp_path):
    command = ["score", edges, "--output", tmp_path / "out", "--top-k", 2]
    assert cli(*command).code == 0
    manifest = json.loads((tmp_path / "out/_manifest.json").read_text())
    assert (manifest["format_version"], manifest["engine"], manifest["options"]["top_k"]) == (
        1,
        "kernel",
        2,
    )
    assert manifest["counts"]["rows"] == len(scores_in(tmp_path / "out")) == 154
    assert spark.read.parquet(str(tmp_path / "out")).count() == 154
    assert names_in(tmp_path) == ["edges.csv", "out"]

    edges.touch()
    again = cli(*command)
    assert (again.code, again.used_spark) == (0, False)
    assert "--overwrite" in cli(*command, "--index", "cn").err
    edges.write_text("".join(edges.read_text().splitlines(keepends=True)[:100]))
    assert cli(*command).code == 2
    shrunk = cli(*command, "--overwrite", "--max-shrink", 0.2)
    assert (shrunk.code, "The graph shrank from 77" in shrunk.err) == (2, True)
    assert json.loads((tmp_path / "out/_manifest.json").read_text()) == manifest
    assert cli(*command, "--overwrite").code == 0
    assert len(scores_in(tmp_path / "out")) < 154
    assert names_in(tmp_path) == ["edges.csv", "out"]


def test_the_guard_finds_the_output_of_an_earlier_date(cli, edges, tmp_path):
    command = ["score", edges, "--output", tmp_path / "{date}.csv", "--max-shrink", 0.1]
    assert cli(*command, "--run-date", "2026-01-30").code == 0
    edges.write_text("a,b\nb,c\n")
    assert (
        "since " + str(tmp_path / "2026-01-30.csv") in cli(*command, "--run-date", "2026-02-01").err
    )
    assert names_in(tmp_path) == ["2026-01-30.csv", "2026-01-30.csv.manifest.json", "edges.csv"]


@pytest.mark.parametrize("output", ["edges.csv", ".", "notes", "notes/keep.txt", "link.csv"])
def test_overwrite_never_deletes_the_input_or_anothers_folder(cli, edges, tmp_path, output):
    (tmp_path / "notes").mkdir()
    (tmp_path / "notes/keep.txt").write_text("mine")
    (tmp_path / "link.csv").symlink_to(edges)
    before = {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}
    assert cli("score", edges, "--output", tmp_path / output, "--overwrite").code == 2
    assert {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")} == before


@pytest.mark.parametrize(("change", "resumed"), [([], 2), (["--path-weight", "1/i"], 0)])
def test_a_full_disk_is_resumed_from_only_with_the_same_options(
    cli, edges, tmp_path, monkeypatch, change, resumed
):
    command = ["score", edges, "--top", 40, "--batch-paths", 25_000, "--output", tmp_path / "out"]
    write, calls = BatchStore.add, []

    def fill_up(*arguments):
        calls.append(arguments)
        if len(calls) == 3:
            raise OSError(28, "No space left on device")
        return write(*arguments)

    monkeypatch.setattr(BatchStore, "add", fill_up)
    failed = cli(*command)
    assert (failed.code, "No space left" in failed.err, (tmp_path / "out").exists()) == (
        1,
        True,
        False,
    )
    assert cli(*command, *change).code == 0
    counts = json.loads((tmp_path / "out/_manifest.json").read_text())["counts"]
    assert (counts["batches"], counts["resumed_batches"]) == (3, resumed)
    assert cli("score", edges, "--top", 40, *change, "--output", tmp_path / "unbroken").code == 0
    pd.testing.assert_frame_equal(scores_in(tmp_path / "out"), scores_in(tmp_path / "unbroken"))


@pytest.fixture
def mounted(classic, tmp_path):
    """`tmp_path` under an address that only Hadoop understands."""
    key = f"fs.viewfs.mounttable.{tmp_path.name.replace('_', '')}.link./data"
    classic.conf.set(key, tmp_path.as_uri())
    yield f"viewfs://{tmp_path.name.replace('_', '')}/data"
    classic.conf.unset(key)


def test_paths_with_a_scheme_go_through_hadoop(cli, edges, tmp_path, mounted):
    command = ["score", f"{mounted}/edges.csv", "--output", f"{mounted}/out", "--overwrite"]
    assert cli(*command, "--top", 3).code == 0
    assert cli(*command, "--top", 5).code == 0
    assert "up to date" in cli(*command, "--top", 5).err
    assert len(scores_in(tmp_path / "out")) == 5
    assert names_in(tmp_path) == ["edges.csv", "out"]


class Killed(BaseException):
    pass


def publish(output, is_file, version):
    with Publication(output, is_file, {"command": "score", "version": version}, []) as publication:
        if not publication.is_up_to_date():
            publication.clear()
            ready = publication.work / "ready"
            if not is_file:
                ready.make_folder()
            for file in [ready] if is_file else [ready / "a", ready / "b"]:
                file.write(version.encode())
            publication.publish(ready, {})


@pytest.mark.parametrize("kind", ["folder", "file", "folder without exchange"])
def test_a_kill_at_any_step_of_publication_is_mended_by_the_next_run(tmp_path, monkeypatch, kind):
    path = tmp_path / ("out.csv" if kind == "file" else "out")
    output, steps_left = LocalLocation(str(path)), [None]

    def mortal(step):
        def run(*arguments, **keywords):
            if steps_left[0] is not None:
                steps_left[0] -= 1
                if steps_left[0] < 0:
                    raise Killed
            return step(*arguments, **keywords)

        return run

    if kind == "folder without exchange":
        monkeypatch.setattr(LocalLocation, "exchange", lambda *_: False)
    for name in ("write", "move", "exchange"):
        monkeypatch.setattr(LocalLocation, name, mortal(getattr(LocalLocation, name)))

    def content():
        return {
            file.read_text() for file in ([path] if kind == "file" else [path / "a", path / "b"])
        }

    for steps in range(30):
        publish(output, kind == "file", "old")
        steps_left[0] = steps
        try:
            publish(output, kind == "file", "new")
            break
        except Killed:
            if path.exists() or kind != "folder without exchange":
                assert content() in ({"old"}, {"new"})
        steps_left[0] = None
        publish(output, kind == "file", "new")
        assert content() == {"new"}
        assert read_manifest(manifest_of(output))["version"] == "new"
        assert not [name for name in names_in(tmp_path) if name.startswith(".")]
    assert 4 < steps < 29


@pytest.mark.parametrize("system", [LocalLocation, HadoopLocation])
def test_a_second_run_cannot_enter(request, tmp_path, system):
    root = str(tmp_path) if system is LocalLocation else request.getfixturevalue("mounted")
    output = locate(
        f"{root}/out", lambda: request.getfixturevalue("spark"), hadoop_is_configured=False
    )
    assert isinstance(output, system)
    with Publication(output, False, {}, []), pytest.raises(BusyError):
        publish(output, False, "second")
    publish(output, False, "third")
    assert (tmp_path / "out/a").read_text() == "third"


def test_a_later_format_is_not_replaced(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/_manifest.json").write_text('{"product": "pe-spark", "format_version": 2}')
    with pytest.raises(InputError, match="from a later pe-spark"):
        publish(LocalLocation(str(tmp_path / "out")), False, "new")
