"""Delta tables that other programs define and maintain between runs."""

import json
import uuid

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from delta_tables import read_delta
from deltalake import DeltaTable, Field, write_deltalake

from pe_spark._base.files import LocalLocation
from pe_spark._write.batches import BatchStore
from pe_spark._write.delta import DeltaOutput
from pe_spark._write.delta_table import BACKUP_NAME

TYPES = {"src": "string", "dst": "string", "score": "double", "rank": "integer"}


@pytest.fixture
def table(tmp_path):
    return tmp_path / "table"


@pytest.fixture
def score(cli, table, tmp_path):
    edges = tmp_path / "edges.csv"
    edges.write_text("src,dst\na,b\nb,c\nc,d\nd,e\ne,f\n")
    return lambda *flags: cli("score", edges, "--output", table, "--output-format=delta", *flags)


def column(name, kind=None, nullable=True, **metadata):
    return {"name": name, "type": kind or TYPES[name], "nullable": nullable, "metadata": metadata}


def write_actions(file, actions):
    file.write_text("".join(json.dumps(action) + "\n" for action in actions))


def create(table, *columns, without=(), protocol=None):
    """An empty table with a result's columns, of which `columns` replace some or add to them."""
    fields = {name: column(name) for name in TYPES if name not in without}
    fields |= {field["name"]: field for field in columns}
    about = {
        "id": str(uuid.uuid4()),
        "description": "Suggestions",
        "format": {"provider": "parquet", "options": {}},
        "schemaString": json.dumps({"type": "struct", "fields": list(fields.values())}),
        "partitionColumns": [],
        "configuration": {},
    }
    protocol = protocol or {"minReaderVersion": 1, "minWriterVersion": 2}
    definition = [{"protocol": protocol}, {"metaData": about}]
    (table / "_delta_log").mkdir(parents=True)
    write_actions(table / f"_delta_log/{0:020d}.json", definition)
    return definition


def with_feature(name, binds_readers=False):
    versions = {"minReaderVersion": 1, "minWriterVersion": 7, "writerFeatures": [name]}
    return versions | ({"minReaderVersion": 3, "readerFeatures": [name]} if binds_readers else {})


def rows_of(table):
    return read_delta(table).to_pylist()


def files_in(table):
    return {path: path.read_bytes() for path in table.rglob("*") if path.is_file()}


def clean_up_log(table):
    """Leaves a checkpoint and one commit that is not a run's, as expiry does."""
    DeltaTable(table).alter.set_table_properties({"delta.logRetentionDuration": "interval 1 days"})
    DeltaTable(table).create_checkpoint()
    for commit in sorted(table.glob("_delta_log/*.json"))[:-1]:
        commit.unlink()


def test_a_commit_that_would_keep_old_rows_is_not_published(score, table, monkeypatch):
    assert score("--top=2").code == 0
    before, commit = files_in(table), DeltaTable.create_write_transaction

    def append(self, actions, mode, *others, **named):
        commit(self, actions, "append", *others, **named)

    with monkeypatch.context() as patch:
        patch.setattr(DeltaTable, "create_write_transaction", append)
        refused = score("--top=3", "--overwrite")
    assert (refused.code, "would not replace all the rows" in refused.err) == (2, True)
    assert files_in(table) == before
    assert "up to date" in score("--top=2").err


def test_the_owners_schema_is_kept(score, table):
    create(table, column("src", nullable=False, comment="Who"), column("note", "string"))
    schema = DeltaTable(table).schema()
    assert score("--top=2").code == 0
    assert [(row["rank"], row["note"]) for row in rows_of(table)] == [(1, None), (2, None)]
    assert score("--all", "--overwrite").code == 0
    assert {row["rank"] for row in rows_of(table)} == {None}
    assert DeltaTable(table).schema() == schema
    assert DeltaTable(table).metadata().description == "Suggestions"


def test_a_plain_schema_is_kept_too_if_another_program_made_it(score, table):
    create(table)
    for flag in ("--top=2", "--top=3", "--all"):
        assert score(flag, "--overwrite").code == 0
    assert list(rows_of(table)[0]) == list(TYPES)


def test_its_own_schema_follows_the_result_until_someone_adds_to_it(score, table):
    assert [score(flag, "--overwrite").code for flag in ("--top=2", "--all")] == [0, 0]
    assert list(rows_of(table)[0]) == ["src", "dst", "score"]
    DeltaTable(table).alter.set_column_metadata("score", {"comment": "Higher is likelier"})
    assert "up to date" in score("--all").err
    assert "has no column 'rank'" in score("--top=2", "--overwrite").err


INVARIANT = {"delta.invariants": json.dumps({"expression": {"expression": "score > 9"}})}


@pytest.mark.parametrize(
    ("columns", "definition", "message"),
    [
        ([], {"without": ["rank"]}, "has no column 'rank'"),
        ([column("src", "long")], {}, "stores 'src' as long"),
        ([column("day", "date", nullable=False)], {}, "NOT NULL column 'day'"),
        ([column("src", __CHAR_VARCHAR_TYPE_STRING="varchar(2)")], {}, "limits the length"),
        ([], {"protocol": with_feature("notYetInvented")}, "cannot be written"),
    ],
)
def test_a_table_is_refused_before_scoring(score, table, monkeypatch, columns, definition, message):
    create(table, *columns, **definition)
    before = files_in(table)
    monkeypatch.setattr(BatchStore, "add", lambda *_: pytest.fail("A batch was scored."))
    refused = score("--top=2")
    assert (refused.code, files_in(table)) == (2, before)
    assert message in refused.err


def test_partitions_and_constraints_are_kept_and_applied(score, table):
    create(table)
    empty = read_delta(table)
    LocalLocation(str(table)).delete()
    write_deltalake(table, empty, partition_by="rank")
    DeltaTable(table).alter.add_constraint({"few": "rank < 3"})
    assert score("--top=2").code == 0
    assert {path.parent.name for path in table.rglob("*.parquet")} == {"rank=1", "rank=2"}
    assert "up to date" in score("--top=2").err
    part = next(table.rglob("*.parquet"))
    part.write_bytes(part.read_bytes().replace(b"score", b"scorn"))
    assert "Add --overwrite" in score("--top=2").err
    before = files_in(table)
    refused = score("--top=3", "--overwrite")
    assert (refused.code, "failed validation" in refused.err, files_in(table)) == (2, True, before)
    assert score("--top=1", "--overwrite").code == 0
    assert [row["rank"] for row in rows_of(table)] == [1]
    assert "delta.constraints.few" in DeltaTable(table).metadata().configuration


def test_an_invariant_is_applied(score, table):
    create(table, column("score", **INVARIANT))
    assert "failed validation" in score("--top=2").err and not rows_of(table)


@pytest.mark.parametrize("step", ["contents", "_owners_fields", "_user_metadata"])
def test_what_another_writer_adds_after_a_check_is_never_lost(score, table, monkeypatch, step):
    assert score("--top=2").code == 0
    install, check = DeltaOutput.install, getattr(DeltaOutput, step)

    def overtaken(*arguments):
        found = check(*arguments)
        if DeltaTable(table).version() == 0:
            DeltaTable(table).alter.add_columns(Field("note", "string"))
            DeltaTable(table).alter.add_constraint({"ranked": "rank > 0"})
        return found

    def install_with_a_rival(*arguments):
        with monkeypatch.context() as patch:
            patch.setattr(DeltaOutput, step, overtaken)
            install(*arguments)

    monkeypatch.setattr(DeltaOutput, "install", install_with_a_rival)
    assert [score("--top=3", "--overwrite").code for _ in range(2)] == [1, 0]
    assert [row["note"] for row in rows_of(table)] == [None] * 3
    assert "delta.constraints.ranked" in DeltaTable(table).metadata().configuration


def test_the_manifest_outlives_log_clean_up(score, table):
    assert score("--top=2").code == 0
    clean_up_log(table)
    DeltaTable(table).vacuum(0, dry_run=False, enforce_retention_duration=False, full=True)
    assert "up to date" in score("--top=2").err
    DeltaTable(table).delete("rank = 1")
    clean_up_log(table)
    assert "Add --overwrite" in score("--top=2").err
    assert score("--top=2", "--overwrite").code == 0
    assert len(rows_of(table)) == 2


def test_a_table_without_a_backup_gets_one_or_is_known_by_its_files(score, table):
    assert score("--top=2").code == 0
    (table / BACKUP_NAME).unlink()
    assert "up to date" in score("--top=2").err
    (table / BACKUP_NAME).unlink()
    clean_up_log(table)
    assert "Add --overwrite" in score("--all").err
    assert score("--all", "--overwrite").code == 0
    assert "rank" not in rows_of(table)[0]


def test_a_backup_does_not_claim_another_table(score, table):
    assert score("--top=2").code == 0
    LocalLocation(str(table / "_delta_log")).delete()
    write_deltalake(table, pa.table({"theirs": [1]}))
    assert "did not write" in score("--top=2", "--overwrite").err


def test_a_v2_checkpoint_is_read_with_its_sidecar(score, table):
    definition = create(table, protocol=with_feature("v2Checkpoint", binds_readers=True))
    assert score("--top=2").code == 0
    log = table / "_delta_log"
    actions = map(json.loads, (log / f"{1:020d}.json").read_text().splitlines())
    kinds = {"path": pa.string(), "partitionValues": pa.map_(pa.string(), pa.string())}
    kinds |= {"size": pa.int64(), "modificationTime": pa.int64(), "dataChange": pa.bool_()}
    added = [action["add"] | {"partitionValues": []} for action in actions if "add" in action]
    sidecar = log / "_sidecars/files.parquet"
    sidecar.parent.mkdir()
    pq.write_table(pa.table({"add": pa.array(added, pa.struct(kinds))}), sidecar)
    named = {"path": sidecar.name, "sizeInBytes": sidecar.stat().st_size, "modificationTime": 0}
    write_actions(
        log / f"{1:020d}.checkpoint.{uuid.uuid4()}.json",
        [{"checkpointMetadata": {"version": 1}}, {"sidecar": named}, *definition],
    )
    (log / f"{0:020d}.json").unlink()
    assert "up to date" in score("--top=2").err
    assert score("--top=3", "--overwrite").code == 0
    assert len(rows_of(table)) == 3
    assert DeltaTable(table).protocol().writer_features == ["v2Checkpoint"]


@pytest.mark.parametrize("hint", ["", '{"version": 99, "size": 1}'])
def test_unfinished_checkpoints_are_passed_over(score, table, hint):
    assert score("--top=1").code == 0
    DeltaTable(table).alter.set_table_properties({"delta.checkpointInterval": "1"})
    log = table / "_delta_log"
    (log / f"{1:020d}.checkpoint.parquet").write_bytes(b"")
    (log / f"{1:020d}.checkpoint.{1:010d}.{2:010d}.parquet").write_bytes(b"one part of two")
    (log / "_last_checkpoint").write_text(hint)
    (log / "._last_checkpoint.crc").write_bytes(b"crc\0 of the old content")
    assert score("--top=2", "--overwrite").code == 0
    assert json.loads((log / "_last_checkpoint").read_text())["version"] == 2
    assert not (log / "._last_checkpoint.crc").exists()
    assert len(rows_of(table)) == 2


def test_an_input_path_is_not_decoded(cli, tmp_path):
    write_deltalake(tmp_path / "made", pa.table({"src": ["a", "b"], "dst": ["b", "c"]}))
    write_deltalake(tmp_path / "my links", pa.table({"src": ["x", "y"], "dst": ["y", "z"]}))
    edges = (tmp_path / "made").rename(tmp_path / "my%20links")
    assert cli("score", edges, "--top=1", "--output", tmp_path / "out").code == 0
    assert pq.read_table(tmp_path / "out")["dst"].to_pylist() == ["c"]
