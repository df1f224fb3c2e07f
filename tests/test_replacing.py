"""Each kind of output, replaced under kills, rivals and other writers."""

import json
import os
import shutil
import threading
import time
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from delta_tables import read_delta
from deltalake import DeltaTable, write_deltalake

from pe_spark._base.errors import BusyError, InputError
from pe_spark._base.files import LocalLocation
from pe_spark._write import lock
from pe_spark._write.delta import DeltaOutput
from pe_spark._write.delta_log import DeltaLog
from pe_spark._write.plain import FileOutput, FolderOutput
from pe_spark._write.publication import Publication


class Renaming(LocalLocation):
    """As HDFS and NFS are: folders cannot be swapped."""

    def _at(self, path):
        return type(self)(path)

    def resolved(self):
        return self

    def exchange(self, other):
        return False


class Copying(Renaming):
    """As an object store is: a kill can fall between any two objects, or a copy and its delete."""

    is_in_object_store = True

    def move(self, target, overwrite=True):
        if self.is_folder():
            target.make_folder()
            for child in self.children():
                child.move(target / child.name)
        else:
            target.write(self.read(), overwrite)
        self.delete()

    def delete(self):
        for child in self.children() if self.is_folder() else []:
            child.delete()
        super().delete()


class Killed(BaseException):
    pass


def publish(output, version):
    with Publication(output, {"command": "score", "version": version}, []) as publication:
        if publication.is_up_to_date():
            return False
        publication.check_replaceable(overwrite=True)
        publication.clear()
        ready = publication.work / "ready"
        parts = [ready]
        if not isinstance(output, FileOutput):
            ready.make_folder()
            parts = [ready / "part-0.parquet", ready / f"part-{len(version)}.parquet"]
        for part in parts:
            pq.write_table(pa.table({"version": [version]}), part.path)
        publication.publish(ready, {})
        return True


def seen_in(output):
    path = output.location.path
    if isinstance(output, DeltaOutput):
        return read_delta(path)["version"].to_pylist()
    return pq.read_table(path)["version"].to_pylist() * (2 if isinstance(output, FileOutput) else 1)


@pytest.mark.parametrize("system", [LocalLocation, Renaming, Copying])
@pytest.mark.parametrize("kind", [FileOutput, FolderOutput, DeltaOutput])
def test_a_kill_at_any_step_is_mended_by_the_next_run(tmp_path, monkeypatch, kind, system):
    steps_left = [float("inf")]

    def mortal(step):
        def run(location, *arguments):
            # The dead do not tidy up, but their lock goes, and what is local to them.
            if str(tmp_path) in location.path and location.name != "lock":
                steps_left[0] -= 1
                if steps_left[0] < 0:
                    raise Killed
            return step(location, *arguments)

        return run

    monkeypatch.setattr(os, "fsync", lambda _: None)
    for name in ("write", "move", "exchange", "delete"):
        monkeypatch.setattr(LocalLocation, name, mortal(getattr(LocalLocation, name)))

    for steps in range(50):
        output = kind(system(str(tmp_path / str(steps) / "out")))
        publish(output, "old")
        steps_left[0] = steps
        try:
            publish(output, "newer")
            break
        except Killed:
            steps_left[0] = float("inf")
        if kind is not FolderOutput or system is LocalLocation or output.manifest():
            assert seen_in(output) in (["old"] * 2, ["newer"] * 2)
        elif system is Renaming:
            assert not output.location.exists()
        publish(output, "newer")
        assert seen_in(output) == ["newer"] * 2
        assert output.manifest()["version"] == "newer"
        assert not output.work.exists()
        assert kind is not DeltaOutput or DeltaTable(output.location.path).version() == 1
    assert 4 < steps < 49


def interrupt(output, monkeypatch):
    def die(*_):
        raise Killed

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(type(output), "install", die)
        publish(output, "newer")


@pytest.mark.parametrize("kind", [FileOutput, FolderOutput, DeltaOutput])
def test_an_interrupted_run_whose_files_are_gone_is_not_published(tmp_path, monkeypatch, kind):
    output = kind(LocalLocation(str(tmp_path / "out")))
    publish(output, "old")
    interrupt(output, monkeypatch)
    ready = output.work / "ready"
    (ready if kind is FileOutput else ready / "part-0.parquet").delete()
    assert not publish(output, "old")
    assert seen_in(output) == ["old"] * 2


@pytest.mark.parametrize("system", [LocalLocation, Copying])
def test_a_file_that_came_after_a_kill_is_kept(tmp_path, monkeypatch, system):
    output = FolderOutput(system(str(tmp_path / "out")))
    publish(output, "old")
    interrupt(output, monkeypatch)
    (tmp_path / "out/_notes").write_text("mine")
    with pytest.raises(InputError, match="holds '_notes'"):
        publish(output, "newer")
    assert ((tmp_path / "out/_notes").read_text(), seen_in(output)) == ("mine", ["old"] * 2)


def test_a_later_format_is_not_replaced(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out/_manifest.json").write_text('{"product": "pe-spark", "format_version": 2}')
    with pytest.raises(InputError, match="from a later pe-spark"):
        publish(FolderOutput(LocalLocation(str(tmp_path / "out"))), "new")


def test_delta_outlives_checkpoints_and_upkeep_and_notices_other_writers(tmp_path):
    output = DeltaOutput(LocalLocation(str(tmp_path / "out")))
    for run in range(12):
        publish(output, f"run {run}")
    assert list(tmp_path.glob("out/_delta_log/*.checkpoint.parquet"))
    table = DeltaTable(tmp_path / "out")
    table.optimize.compact()
    table.vacuum(0, dry_run=False, enforce_retention_duration=False)
    assert not publish(output, "run 11")
    write_deltalake(table, pa.table({"version": ["theirs"]}), mode="append")
    assert publish(output, "run 11")
    Path(DeltaTable(tmp_path / "out").file_uris()[0]).unlink()
    assert publish(output, "run 11")
    assert seen_in(output) == ["run 11"] * 2


def test_delta_replaces_only_its_own_table_or_an_empty_one(tmp_path):
    rows = pa.table({"version": ["theirs"], "day": [1]})
    write_deltalake(tmp_path / "theirs", rows)
    DeltaTable.create(tmp_path / "empty", rows.schema)
    publish(FolderOutput(LocalLocation(str(tmp_path / "plain"))), "old")
    shutil.copytree(tmp_path / "plain", tmp_path / "notes", ignore=lambda *_: ["_manifest.json"])
    refusals = {
        "theirs": "did not write",
        "plain": "is a plain folder",
        "notes": "holds 'part-0.parquet'",
    }
    for name, message in refusals.items():
        with pytest.raises(InputError, match=message):
            publish(DeltaOutput(LocalLocation(str(tmp_path / name))), "new")
    empty = DeltaOutput(LocalLocation(str(tmp_path / "empty")))
    assert publish(empty, "new")
    assert seen_in(empty) == ["new"] * 2


def test_delta_rejects_a_null_in_a_not_null_column(tmp_path):
    DeltaTable.create(tmp_path / "out", pa.schema([pa.field("version", pa.string(), False)]))
    output = DeltaOutput(LocalLocation(str(tmp_path / "out")))
    with Publication(output, {}, []) as publication:
        ready = publication.work / "ready"
        ready.make_folder()
        pq.write_table(pa.table({"version": ["new", None]}), (ready / "part-0.parquet").path)
        with pytest.raises(InputError, match="non-nullable column `version`"):
            publication.publish(ready, {})
    assert (os.listdir(tmp_path), os.listdir(tmp_path / "out")) == (["out"], ["_delta_log"])


def test_delta_never_writes_over_anothers_commit(tmp_path, monkeypatch):
    output, upload = DeltaOutput(LocalLocation(str(tmp_path / "out"))), DeltaLog.publish
    publish(output, "old")

    def overtaken(*arguments):
        write_deltalake(tmp_path / "out", pa.table({"version": ["theirs"]}), mode="overwrite")
        upload(*arguments)

    with monkeypatch.context() as patch, pytest.raises(BusyError):
        patch.setattr(DeltaLog, "publish", overtaken)
        publish(output, "newer")
    assert seen_in(output) == ["theirs"]
    publish(output, "newer")
    [last] = DeltaTable(tmp_path / "out").history(1)
    assert (last["version"], json.loads(last["userMetadata"])["version"]) == (2, "newer")


@pytest.mark.parametrize("kind", [lock.FileLock, lock.Lease])
def test_a_second_run_cannot_enter(tmp_path, kind):
    folder = LocalLocation(str(tmp_path / "work"))
    first = kind(folder, "out")
    with pytest.raises(BusyError):
        kind(folder, "out")
    first.check_held()
    first.release()
    kind(folder, "out").release()
    assert not folder.exists()


def test_of_two_runs_that_both_find_the_lease_free_one_takes_it(tmp_path, monkeypatch):
    together, held, late = threading.Barrier(2), [], threading.local()
    monkeypatch.setattr(lock, "_SECONDS_TO_STAND_BACK", 0.05)

    class LooksThenWrites(Renaming):
        """As S3 before conditional writes: nothing stops both from making the same object."""

        def write(self, data, overwrite=True):
            if not vars(late):
                late.has_met = together.wait(30)
            super().write(data)

    def take():
        try:
            held.append(lock.Lease(LooksThenWrites(str(tmp_path)), "out"))
        except BusyError:
            held.append(None)

    runs = [threading.Thread(target=take) for _ in range(2)]
    for step in (threading.Thread.start, threading.Thread.join):
        for run in runs:
            step(run)
    [winner] = filter(None, held)
    assert len(held) == 2
    winner.release()


@pytest.mark.parametrize("host", ["elsewhere", lock.socket.gethostname()], ids=["other", "same"])
def test_a_lease_holds_for_as_long_as_its_heart_beats(tmp_path, monkeypatch, host):
    folder = LocalLocation(str(tmp_path / "work"))
    monkeypatch.setattr(lock, "_HEARTBEAT_SECONDS", 0.05)
    with monkeypatch.context() as patch:
        patch.setattr(lock.socket, "gethostname", lambda: host)
        theirs = lock.Lease(folder, "out")
    with pytest.raises(BusyError):
        lock.Lease(folder, "out")

    theirs._stopped.set()
    theirs._heart.join()
    for file in folder.children():
        os.utime(file.path, (time.time() - 200,) * 2)
    ours = lock.Lease(folder, "out")
    with pytest.raises(BusyError):
        theirs.check_held()
    theirs.release()
    ours.check_held()
    ours.release()
