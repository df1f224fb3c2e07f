"""Runs one contestant in a process of its own, and takes its time and memory."""

import importlib
import json
import re
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

_GLANCES_PER_CENSUS = 20


@dataclass
class Measured:
    seconds: float
    """The whole process."""
    gigabytes: float
    """The peak of the resident memory of all its processes, added up."""
    scoring: float = 0.0
    answer: np.ndarray | None = None
    """Rows of node and score."""
    manifest: dict = field(default_factory=dict)


def watched(command, code=0, env=None, cwd=None):
    peaks, ended = [0], threading.Event()

    def watch():
        glances = 0
        while not ended.wait(0.02):
            glances += 1
            with suppress(psutil.Error, OSError, TypeError):
                status = Path(f"/proc/{process.pid}/status").read_text()
                peaks.append(1024 * int(re.search(r"VmHWM:\s*(\d+)", status)[1]))
                if glances % _GLANCES_PER_CENSUS == 0:
                    head = psutil.Process(process.pid)
                    family = [head, *head.children(recursive=True)]
                    # A child that Java has just forked shows its parent's memory until it execs.
                    sizes = {member.memory_info()[:2] for member in family}
                    peaks.append(sum(resident for resident, _ in sizes))

    with tempfile.TemporaryFile() as log:
        started = time.perf_counter()
        process = subprocess.Popen([*map(str, command)], stdout=log, stderr=log, env=env, cwd=cwd)
        threading.Thread(target=watch).start()
        try:
            ending = process.wait()
        finally:
            ended.set()
        seconds = time.perf_counter() - started
        log.seek(0)
        if ending != code:
            raise SystemExit(f"{command} failed:\n{log.read().decode()[-3000:]}")
        return Measured(seconds, max(peaks) / 1e9)


def _answer_in(output):
    return pd.read_parquet(output, columns=["src", "score"]).to_numpy()


def function(name, *arguments):
    """`name` is module.function, which returns its scoring time and its answer."""
    with tempfile.TemporaryDirectory() as folder:
        measured = watched([sys.executable, __file__, f"{folder}/result.npz", name, *arguments])
        with np.load(f"{folder}/result.npz") as result:
            measured.scoring, measured.answer = float(result["seconds"]), result["answer"]
    return measured


def script(name, edges):
    """A peer's script in scripts/, from a file of links to one of scores."""
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "out"
        measured = watched(
            [sys.executable, Path(__file__).parent / f"scripts/{name}.py", edges, output]
        )
        if output.exists():
            measured.scoring = float(output.with_suffix(".seconds").read_text())
            measured.answer = _answer_in(output)
    return measured


def python(*arguments, **where):
    return watched([sys.executable, *arguments], **where)


def printing(*arguments):
    return python("-m", "pe_spark", *arguments)


def command(*arguments, code=0, start=(sys.executable, "-m", "pe_spark"), read=_answer_in, **where):
    """A pe-spark command that takes --output, and ends with `code`."""
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "out"
        measured = watched([*start, *arguments, "--output", output], code, **where)
        if code == 0:
            measured.manifest = json.loads((output / "_manifest.json").read_text())
        if code == 0 and measured.manifest["command"] == "score":
            measured.scoring, measured.answer = measured.manifest["timings"]["score"], read(output)
    return measured


def typical(*contestants, runs=5):
    """For short work: the contestants take turns, and each one's figures are its medians."""
    found = []
    for own in zip(*([run() for run in contestants] for _ in range(runs)), strict=True):
        figures = np.median([(m.seconds, m.gigabytes, m.scoring) for m in own], axis=0)
        found.append(Measured(*figures, own[0].answer, own[0].manifest))
    return found


def check_agreement(first, second, tolerance=1e-8):
    """The same scores for each node. Which of several tied targets is kept may differ."""
    first, second = (m.answer[np.lexsort(m.answer.T[::-1])].astype(float) for m in (first, second))
    np.testing.assert_array_equal(first[:, 0], second[:, 0])
    np.testing.assert_allclose(first[:, 1], second[:, 1], rtol=tolerance, atol=1e-6)


if __name__ == "__main__":
    target, qualified, *given = sys.argv[1:]
    module, attribute = qualified.split(".")
    seconds, answer = getattr(importlib.import_module(module), attribute)(*given)
    np.savez(target, seconds=seconds, answer=answer)
