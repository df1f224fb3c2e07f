"""Output that is whole, replaced only on request, and never computed twice."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
from delta_tables import read_delta
from deltalake import DeltaTable

from pe_spark._write import batches
from pe_spark._write.batches import BatchStore
from pe_spark._write.table import part_files


@pytest.fixture
def edges(data, tmp_path):
    return Path(shutil.copy(data / "les-miserables.csv", tmp_path / "edges.csv"))


def scores_in(output):
    return pd.read_parquet(output).sort_values(["src", "dst"], ignore_index=True)


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


def test_a_rerun_does_nothing_and_a_change_needs_overwrite(cli, edges, tmp_path):
    command = ["score", edges, "--output", tmp_path / "out", "--top-k", 2]
    assert cli(*command).code == 0
    manifest = json.loads((tmp_path / "out/_manifest.json").read_text())
    assert (manifest["format_version"], manifest["engine"], manifest["options"]["top_k"]) == (
        1,
        "kernel",
        2,
    )
    assert manifest["counts"]["rows"] == len(scores_in(tmp_path / "out")) == 154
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


def test_a_folder_with_an_extra_part_is_not_up_to_date(cli, edges, tmp_path):
    output = tmp_path / "out"
    command = ["score", edges, "--output", output, "--top", 2, "--overwrite"]
    assert cli(*command).code == 0
    (output / "_notes").write_text("Readers skip this.")
    assert "up to date" in cli(*command).err
    shutil.copy(next(output.glob("*.parquet")), output / "extra.parquet")
    (output / "_notes").unlink()
    refused = cli(*command)
    assert (refused.code, "holds 'extra.parquet'" in refused.err) == (2, True)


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


def test_the_rows_are_published_whatever_the_committer_calls_them(cli, classic, edges, tmp_path):
    classic.conf.set("mapreduce.output.basename", "_scores")
    try:
        for name in ("out", "out.csv"):
            assert (
                cli("score", edges, "--top=7", "--runner=spark", "--output", tmp_path / name).code
                == 0
            )
    finally:
        classic.conf.unset("mapreduce.output.basename")
    assert len(scores_in(tmp_path / "out")) == len(pd.read_csv(tmp_path / "out.csv")) == 7


def test_files_that_lack_rows_are_not_published(cli, edges, tmp_path, monkeypatch):
    command = ["score", edges, "--batch-paths", 25_000, "--output", tmp_path / "out"]
    with monkeypatch.context() as patch:
        patch.setattr(batches, "part_files", lambda folder: part_files(folder)[1:])
        failed = cli(*command)
    assert (failed.code, "rows were computed, but the files" in failed.err) == (1, True)
    assert names_in(tmp_path) == ["edges.csv"]
    assert cli(*command).code == 0


def test_delta_gets_one_commit_a_run_with_the_manifest_in_it(cli, edges, tmp_path):
    output = tmp_path / "a table"
    command = ["score", edges, "--output", output, "--output-format", "delta"]
    assert cli(*command, "--top-k", 2).code == 0
    assert "up to date" in cli(*command, "--top-k", 2).err
    assert "--overwrite" in cli(*command, "--all").err
    assert cli(*command, "--all", "--overwrite").code == 0
    assert "is a Delta table" in cli("score", edges, "--output", output, "--overwrite").err

    assert cli("score", edges, "--all", "--output", tmp_path / "plain").code == 0
    newest = pd.DataFrame(read_delta(output).to_pylist()).sort_values(
        ["src", "dst"], ignore_index=True
    )
    pd.testing.assert_frame_equal(newest, scores_in(tmp_path / "plain"))
    assert read_delta(output, version=0).shape == (154, 4)
    manifests = [json.loads(commit["userMetadata"]) for commit in DeltaTable(output).history()]
    assert [manifest["counts"]["rows"] for manifest in manifests] == [len(newest), 154]

    edges.write_text("a,b\nb,c\n")
    assert "shrank from 77" in cli(*command, "--overwrite", "--max-shrink", 0.5).err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["score", "--output", "x.csv", "--output-format", "delta"], "does not end in .csv"),
        (["score", "--output", "x", "--output-format", "csv"], "that ends in .csv"),
        (["score", "--output", "table:x", "--output-format", "csv"], "is written as Delta"),
        (["score", "--output", "table:x; DROP TABLE y"], "letters, digits and underscores"),
        (["evaluate", "--output", "table:x"], "Only score writes to a table"),
    ],
)
def test_outputs_that_cannot_be(cli, edges, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    refused = cli(*arguments, edges)
    assert (refused.code, names_in(tmp_path)) == (2, ["edges.csv"])
    assert message in refused.err


def test_a_table_needs_delta_in_the_session(cli, spark, edges):
    refused = cli("score", edges, "--output", "table:scores")
    assert (refused.code, "needs Delta Lake in the Spark session" in refused.err) == (2, True)


@pytest.mark.parametrize(("name", "kind"), [("a.csv", "csv"), ("a", "parquet"), ("a", "delta")])
def test_each_runner_knows_and_replaces_the_others_output(cli, spark, edges, tmp_path, name, kind):
    command = ["score", edges, "--output", tmp_path / name, "--output-format", kind, "--overwrite"]
    assert cli(*command, "--runner=embedded", "--top=3").code == 0
    assert "up to date" in cli(*command, "--runner=spark", "--top=3").err
    assert cli(*command, "--runner=spark", "--top=4").used_spark
    assert "up to date" in cli(*command, "--runner=embedded", "--top=4").err
    assert "Wrote 5 rows" in cli(*command, "--runner=embedded", "--top=5").err
