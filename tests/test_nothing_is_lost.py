"""No run widens a mode, prints a secret, replaces a user's file, or trusts an edited one."""

import os
import stat

import pandas as pd
import pytest

from pe_spark import InputError, Model, local
from pe_spark._base.errors import without_secrets
from pe_spark._write.batches import BatchStore


@pytest.fixture
def edges(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "edges.csv").write_text("src,dst\na,b\nb,c\nc,d\nd,e\n")
    return tmp_path / "edges.csv"


def mode_of(path):
    return stat.S_IMODE(os.stat(path).st_mode)


def test_a_replaced_file_keeps_its_mode(cli, edges, tmp_path):
    assert cli("score", edges, "--output", "s.csv").code == 0
    for name in ("s.csv", "s.csv.manifest.json"):
        os.chmod(name, 0o600)
    assert cli("score", edges, "--output", "s.csv", "--top", 1, "--overwrite").code == 0
    assert {mode_of(file) for file in tmp_path.glob("s.csv*")} == {0o600}


@pytest.mark.parametrize("job", [["score"], ["evaluate", "--runs", 1, "--test-fraction", 0.3]])
def test_a_folder_and_its_files_keep_their_modes(cli, edges, tmp_path, job):
    (tmp_path / "out").mkdir(0o700)
    assert cli(*job, edges, "--output", "out").code == 0
    assert mode_of("out") == 0o700
    for file in (tmp_path / "out").iterdir():
        file.chmod(0o640)
    assert cli(*job, edges, "--output", "out", "--top-k", 1, "--overwrite").code == 0
    assert {mode_of(file) for file in (tmp_path / "out").iterdir()} == {0o640}


def test_the_unfinished_result_is_as_closed_as_the_output(cli, edges, tmp_path, monkeypatch):
    (tmp_path / "out").mkdir(0o700)
    seen, add = [], BatchStore.add
    monkeypatch.setattr(
        BatchStore, "add", lambda *it: (seen.append(mode_of(".out.pe-spark")), add(*it))
    )
    assert (cli("score", edges, "--output", "out").code, seen) == (0, [0o700])


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("s3a://KEY:a/b+c@bucket/x.csv", "s3a://***@bucket/x.csv"),
        ("ftp://ann:p@ss@host:21/x.csv", "ftp://***@host:21/x.csv"),
        ("https://token@host/x.csv?sig=abc&se=1", "https://***@host/x.csv?***"),
        ("ftp://ann@corp.org:pass@host/x.csv", "ftp://***@host/x.csv"),
        ("s3a://bucket/x.csv?dl&auth[token]=abc", "s3a://bucket/x.csv?***"),
        ("https://host/x.csv#abc", "https://host/x.csv#***"),
        ("abfss://ann:pass@account.dfs/x.csv", "abfss://***@account.dfs/x.csv"),
        ("sc://host:443/;token=abc", "sc://host:443/;***"),
        ("abfss://box@account.dfs/x.csv", "abfss://box@account.dfs/x.csv"),
        ("hdfs://host:8020/ann@home/day=2024-??/x", "hdfs://host:8020/ann@home/day=2024-??/x"),
    ],
)
def test_only_the_secrets_of_a_url_are_hidden(url, shown):
    assert without_secrets(f"Cannot reach {url}: no.") == f"Cannot reach {shown}: no."


@pytest.mark.parametrize(
    "arguments", [["{}", "--runner", "embedded"], ["edges.csv", "{}"], ["edges.csv", "--top", "{}"]]
)
def test_no_secret_reaches_a_log_or_an_error(cli, edges, arguments):
    url = "nowhere://ann:hunter2@host.invalid/x.csv?sig=hunter2"
    failed = cli("score", *(word.format(url) for word in arguments), "--verbose")
    assert (failed.code, "host.invalid" in failed.err, "hunter2" in failed.err) == (2, True, False)
    with pytest.raises(InputError, match=r"host\.invalid") as error:
        local.score(url)
    assert "hunter2" not in str(error.value)


@pytest.mark.parametrize("name", ["s.csv.manifest.json", ".s.csv.crc", "out/.notes.crc"])
def test_a_users_file_under_a_companions_name_stops_the_run(cli, edges, tmp_path, name):
    (tmp_path / "out").mkdir()
    (tmp_path / name).write_text("mine")
    refused = cli("score", edges, "--output", "out" if "out/" in name else "s.csv")
    assert (refused.code, (tmp_path / name).read_text()) == (2, "mine")
    assert name.removeprefix("out/") in refused.err


def test_a_file_that_appears_during_the_run_is_kept(cli, edges, tmp_path, monkeypatch):
    add, late = BatchStore.add, tmp_path / "late.csv"
    monkeypatch.setattr(BatchStore, "add", lambda *it: (late.write_text("mine"), add(*it)))
    assert (cli("score", edges, "--output", late).code, late.read_text()) == (2, "mine")


def test_a_plot_replaces_a_file_only_if_asked_and_never_an_input(cli, edges, tmp_path):
    (tmp_path / "x.svg").write_text(edges.read_text())
    explain = "explain", "x.svg", "a", "c", "--plot", "x.svg"
    assert "also the input" in cli(*explain, "--overwrite").err
    assert "Add --overwrite" in cli("explain", edges, *explain[2:]).err
    with pytest.raises(InputError, match="also the input"):
        local.explain("x.svg", "a", "c", plot="x.svg", overwrite=True)
    assert (tmp_path / "x.svg").read_text() == edges.read_text()
    local.explain(edges, "a", "c", plot="x.svg", overwrite=True)
    assert "<svg" in (tmp_path / "x.svg").read_text()


def test_python_replaces_another_model_only_if_asked(edges):
    first, second = local.train(edges, output="m.json"), local.train(edges, seed=1)
    first.save("m.json")  # the same again loses nothing
    with pytest.raises(InputError, match="overwrite=True"):
        local.train(edges, seed=1, output="m.json")
    with pytest.raises(InputError, match="overwrite=True"):
        second.save("m.json")
    assert Model.load("m.json") == first != second
    local.train(edges, seed=1, output="m.json", overwrite=True)
    assert Model.load("m.json") == second
    first.save("m.json", overwrite=True)
    assert Model.load("m.json") == first


def test_a_users_files_in_the_work_folder_are_kept(cli, edges, tmp_path):
    (work := tmp_path / ".out.pe-spark").mkdir()
    for name in ("notes.txt", "old"):
        (work / name).write_text(edges.read_text())
    assert "overlaps the input" in cli("score", work / "old", "--output", "out").err
    (work / "old").unlink()
    assert cli("score", edges, "--output", "out").code == 0
    assert [file.name for file in work.iterdir()] == ["notes.txt"]


@pytest.mark.parametrize("name", ["m.toml", "m.toml.manifest.json"])
def test_the_configuration_is_never_replaced(cli, edges, tmp_path, name):
    (tmp_path / name).write_text("seed = 1\n")
    refused = cli("train", edges, "--config", name, "--output", "m.toml", "--overwrite")
    assert (refused.code, (tmp_path / name).read_text()) == (2, "seed = 1\n")


@pytest.mark.parametrize("pattern", ["*.csv", "{edges,s}.csv"])
def test_an_output_that_the_inputs_glob_would_find_is_refused(cli, edges, tmp_path, pattern):
    assert "overlaps the input" in cli("score", pattern, "--output", "s.csv").err
    assert cli("score", pattern, "--output", "out/s.csv").code == 0


def test_the_name_of_another_kind_of_file_gets_no_folder_unless_asked(cli, edges):
    assert "--output-format parquet" in cli("score", edges, "--output", "s.csv.gz").err
    assert cli("score", edges, "--output", "s.tsv", "--output-format", "parquet").code == 0


def test_our_own_csv_reads_back(cli, tmp_path):
    ids = ["+4915112345", "@bob", "=1+1", "'@bob", "#tag", "-5", "'plain", "-x", "a,b"]
    pd.DataFrame({"src": "hub", "dst": ids}).to_parquet(tmp_path / "star.parquet")
    job = "score", tmp_path / "star.parquet", "--index", "cn", "--all"
    assert "Wrote 36 rows" in cli(*job, "--output", tmp_path / "s.csv").err
    assert (
        "Wrote 0 rows" in cli(*job, "--exclude", tmp_path / "s.csv", "--output", tmp_path / "t").err
    )


def changed_in_place(file):
    """Changes one byte, and leaves the size and the times."""
    before, content = file.stat(), file.read_bytes()
    at = content.rindex(b"c")
    file.write_bytes(content[:at] + b"x" + content[at + 1 :])
    os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize(
    ("output", "edited"),
    [
        (["s.csv"], "s.csv"),
        (["out"], "out/*.parquet"),
        (["out", "--output-format", "delta"], "out/*.parquet"),
        (["out"], "edges.csv"),
    ],
)
def test_a_file_that_was_edited_is_never_up_to_date(cli, edges, tmp_path, output, edited):
    job = "score", edges, "--output", *output
    assert cli(*job).code == 0 and "up to date" in cli(*job, "--overwrite").err
    changed_in_place(next(tmp_path.glob(edited)))
    assert "Add --overwrite" in cli(*job).err
    assert "Wrote" in cli(*job, "--overwrite").err
