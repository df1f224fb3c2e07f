"""What the benchmarks share: their graphs' folder, and how they print."""

import os
import tempfile
from pathlib import Path

import graphs

_folder = tempfile.TemporaryDirectory()
FOLDER = Path(os.environ.get("PE_SPARK_BENCHMARK_FOLDER") or _folder.name)


def path(name):
    return graphs.path_of(name, FOLDER)


def flags(options):
    words = [(f"--{name.replace('_', '-')}", value) for name, value in options.items()]
    return [word for pair in words for word in pair if word is not True]


def say(label, measured):
    scoring = f"scoring {measured.scoring:7.2f} s" if measured.scoring else " " * 17
    whole = f"whole {measured.seconds:7.2f} s   {measured.gigabytes:5.2f} GB"
    print(f"  {label:51} {scoring}   {whole}", flush=True)
    return measured


def judge(label, value, at_least=None, at_most=None):
    met = (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
    bound = f">= {at_least}" if at_most is None else f"<= {at_most}"
    target = (
        "" if at_least is at_most is None else f"   target {bound}: {'met' if met else 'MISSED'}"
    )
    print(f"  -> {label}: {value:.3f}{target}", flush=True)
