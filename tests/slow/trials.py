"""Kills runs at random moments, and races pairs of them, while a reader watches the output.

The slow tests make a few of these trials. The full form takes about 15 minutes a remote store:

    python tests/slow/trials.py [disk] [hdfs] [s3] [--kills 20] [--races 10] [--format parquet]
"""

import argparse
import itertools
import os
import random
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, nullcontext
from pathlib import Path

import networkx as nx
import services
from processes import PE_SPARK, kill, rest_after, rows_in, run, started
from stores import Disk

MOST = 4
_SECONDS_FOR_A_RUN = 1200


class Trials:
    """Each run asks for another --top-k than the output has, so old and new always differ."""

    def __init__(self, store, home, output_format, seed, runner="auto"):
        self.store, self.home, self.is_delta = store, home, output_format == "delta"
        self.path, self.tally = f"{home.name}/out", Counter()
        self._random, self._logs = random.Random(seed), itertools.count()
        edges, config = home / "edges.txt", store.config_in(home)
        nx.write_edgelist(nx.powerlaw_cluster_graph(300, 3, 0.3, seed=1), edges, data=False)
        run([*PE_SPARK, "score", edges, "--top-k", MOST, "--output", home / "expected"])
        self._ranked = rows_in(home / "expected")
        self._command = [*PE_SPARK, "score", edges, "--config", config, "--batch-paths", 40_000]
        self._command += ["--output", f"{store.url}/{self.path}", "--output-format", output_format]
        self._command += [
            "--overwrite",
            *(["--runner", runner] if runner != "auto" else []),
            "--top-k",
        ]
        self.current, self._versions = None, 0
        self._seconds = self._first_run()

    def _expected(self, k):
        return [row for row in self._ranked if row[3] <= k]

    def _rows(self):
        return (self.store.delta_rows if self.is_delta else self.store.folder_rows)(self.path)

    def _work(self):
        return self.store.names(f"{self.home.name}/.out.pe-spark")

    def _stage(self):
        """0 before the lock is taken, 1 with it, and 2 once the result is staged."""
        names = self._work()
        return 2 if "commit" in names else int(any(name.startswith("lock") for name in names))

    def _pause(self, stage):
        """Between looks at a run. A server that is asked without rest takes a core from it."""
        time.sleep(0.002 if isinstance(self.store, Disk) else 0.05 if stage else 0.25)

    def _start(self, k):
        self.log = self.home / f"{next(self._logs)}.log"
        return started([*self._command, k], self.log)

    def _others(self, count):
        return self._random.sample([k for k in range(1, MOST + 1) if k != self.current], count)

    def _first_run(self):
        """Returns how long a run goes on from each stage, so that kills can fall inside it."""
        reached, last, deadline = {}, 0, time.monotonic() + _SECONDS_FOR_A_RUN
        with self._start(1) as process:
            while process.poll() is None:
                assert time.monotonic() < deadline
                if stage := self._stage():
                    last = time.monotonic()
                    reached.setdefault(stage, last)
                self._pause(stage)
        assert process.returncode == 0, self.log.read_text()
        self._settle(1, commits=1)
        return {stage: max(last - reached.get(stage, last), 0.01) for stage in (1, 2)}

    def _look(self, *ks):
        """A plain folder promises a reader less, which tests/test_replacing.py holds it to."""
        if self.is_delta:
            assert self._rows() in [self._expected(k) for k in (self.current, *ks)]
            self.tally["reads"] += 1

    def _finish(self, processes, ks):
        deadline = time.monotonic() + _SECONDS_FOR_A_RUN
        while any(process.poll() is None for process in processes):
            assert time.monotonic() < deadline
            start = time.monotonic()
            self._look(*ks)
            rest_after(start, at_least=0.5)

    def _settle(self, k, commits):
        assert self._rows() == self._expected(k)
        assert self._work() == []
        self.current, self._versions = k, self._versions + commits
        if self.is_delta:
            assert self.store.delta(self.path).version() == self._versions - 1

    def kill(self, while_publishing):
        """A kill that comes too late to find the run alive does not count, and is tried again."""
        stage = 2 if while_publishing else 1
        for tries in range(1, 40):
            [k] = self._others(1)
            with self._start(k) as process:
                deadline = time.monotonic() + _SECONDS_FOR_A_RUN
                while process.poll() is None and (reached := self._stage()) < stage:
                    assert time.monotonic() < deadline
                    self._pause(reached)
                time.sleep(self._random.uniform(0, self._seconds[stage] / tries))
                kill(process)
            assert process.returncode in (0, -9), self.log.read_text()
            self._look(k)
            is_scoring = self._stage() == 1 and self._rows() == self._expected(self.current)
            stopped_in = "before publishing" if is_scoring else "while or after publishing"
            if process.returncode:
                with self._start(k) as again:
                    self._finish([again], [k])
                assert again.returncode == 0, self.log.read_text()
            self._settle(k, commits=1)
            if process.returncode:
                self.tally[f"kills {stopped_in}"] += 1
                return
        raise AssertionError("Every run ended before it could be killed.")

    def race(self):
        ks, logs = self._others(2), {}
        with ExitStack() as stack:
            processes = {}
            for k in ks:
                processes[k], logs[k] = stack.enter_context(self._start(k)), self.log
            self._finish(processes.values(), ks)
        winners = [k for k in ks if processes[k].returncode == 0]
        for k in set(ks) - set(winners):
            assert processes[k].returncode == 1, logs[k].read_text()
            assert "Another run is writing" in logs[k].read_text()
        # Both succeed if one had finished before the other asked for the lock.
        [last] = [k for k in winners if self._rows() == self._expected(k)]
        self._settle(last, commits=len(winners))
        self.tally["races with one refused" if len(winners) == 1 else "races run in turn"] += 1

    def run(self, kills, races, report=lambda tally: None):
        for number in range(max(kills, races)):
            if number < kills:
                self.kill(while_publishing=number % 2 == 0)
            if number < races:
                self.race()
            report(self.tally)


def main():
    servers = {
        "disk": lambda home: nullcontext(Disk(str(home))),
        "hdfs": services.hdfs,
        "s3": services.s3,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stores", nargs="*", default=list(servers))
    parser.add_argument("--kills", type=int, default=20)
    parser.add_argument("--races", type=int, default=10)
    parser.add_argument("--format", default="delta", choices=["delta", "parquet"])
    parser.add_argument("--runner", default="auto")
    parser.add_argument("--seed", type=int, default=random.randrange(10**6))
    given = parser.parse_args()
    os.environ["AWS_EC2_METADATA_DISABLED"] = "true"
    print("Seed", given.seed)
    for name in given.stores:
        with tempfile.TemporaryDirectory() as folder, servers[name](Path(folder)) as store:
            (home := Path(folder, "trials")).mkdir()
            trials = Trials(store, home, given.format, given.seed, given.runner)
            trials.run(
                given.kills, given.races, lambda t, name=name: print(name, dict(t), flush=True)
            )


if __name__ == "__main__":
    main()
