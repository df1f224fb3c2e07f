"""Writes flags.md and api.md from the code: `python docs/generate.py`."""

import inspect
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import click

import pe_spark
from pe_spark._cli.flags import FLAGS, GROUPS
from pe_spark._cli.flags.option import Several

_NOTE = "<!-- Written by docs/generate.py, from the code. -->"
_CLASSES: dict[type, list[str]] = {
    pe_spark.Graph: [
        *("recommend", "recommend_for", "score", "top", "similar"),
        *("explain", "evaluate", "train", "stats", "close"),
    ],
    pe_spark.Model: ["save", "load"],
    pe_spark.Evaluation: ["summary", "best_index", "by_run", "by_type", "leads", "report"],
    pe_spark.Explanation: [],
    pe_spark.InputError: [],
    pe_spark.ml.LinkPredictor: ["setParams"],
    pe_spark.ml.LinkPredictorModel: ["recommendForAllNodes", "recommendForNodeSubset"],
}


def flags_page() -> Iterator[str]:
    """Yields the paragraphs of flags.md, in which each flag stands once for each meaning."""
    yield from ("# Flags", _NOTE)
    yield (
        "`pe-spark COMMAND --help` shows these too. Each is also a key of `--config`, and with "
        "underscores a keyword in Python. For `evaluate`, some take [lists](evaluation.md#tuning)."
    )
    takers: dict[click.Option, list[str]] = {}
    groups: dict[str, list[click.Option]] = {}
    for command, own in GROUPS.items():
        for title, listed in own.items():
            flags = [_for_one_value(flag) for flag in listed]
            groups.setdefault(title, []).extend(flag for flag in flags if flag not in takers)
            for flag in flags:
                takers.setdefault(flag, []).append(command)
    context = click.Context(click.Command("pe-spark"))
    for title, flags in (group for group in groups.items() if group[1]):
        rows = ["| Flag | Commands | Meaning |", "|---|---|---|"]
        for flag in flags:
            usage, meaning = flag.get_help_record(context) or ("", "")
            commands = "all" if len(takers[flag]) == len(GROUPS) else ", ".join(takers[flag])
            cells = (cell.replace("|", r"\|") for cell in (f"`{usage}`", commands, meaning))
            rows.append(f"| {' | '.join(cells)} |")
        yield from (f"## {title}", "\n".join(rows))


def _for_one_value(flag: click.Option) -> click.Option:
    """Returns the flag, or the one of `score` if this is its copy that takes a list."""
    is_copy = isinstance(flag.type, Several)
    return next(own for own in FLAGS["score"] if own.name == flag.name) if is_copy else flag


def api_page() -> Iterator[str]:
    """Yields the paragraphs of api.md."""
    yield from ("# Python reference", _NOTE)
    yield (
        "These are all the public names. A keyword means what [its flag](flags.md) does, and may "
        "be a list or a table where that takes a file. The log is the standard logger `pe_spark`."
    )
    for kind, members in _CLASSES.items():
        home = "pe_spark.ml" if kind.__module__ == "pe_spark.ml" else "pe_spark"
        yield f"## `{home}.{kind.__name__}`"
        if kind is pe_spark.Graph:
            yield from _entry("Graph", pe_spark.Graph.__init__, kind)
        else:
            yield _text(kind)
        for name in members:
            member = getattr(kind, name)
            if isinstance(member, property):
                yield f"**`.{name}`** {_text(member)}"
            else:
                yield from _entry(f".{name}", member)
    for module, heading in ((pe_spark.local, "pe_spark.local"), (pe_spark, "pe_spark")):
        functions = [name for name in module.__all__ if inspect.isfunction(getattr(module, name))]
        yield f"## The functions of `{heading}`"
        yield _text(inspect.getmodule(getattr(module, functions[0])))
        for name in functions:
            yield from _entry(name, getattr(module, name), lists_keywords=False)


def _entry(
    name: str, function: Callable[..., Any], described: object = None, lists_keywords: bool = True
) -> Iterator[str]:
    parameters = [it for it in inspect.signature(function).parameters.values() if it.name != "self"]
    keywords = [f"`{it.name}`" for it in parameters if it.kind is it.KEYWORD_ONLY]
    first = [
        str(it.replace(annotation=it.empty)) for it in parameters if it.kind is not it.KEYWORD_ONLY
    ]
    yield f"### `{name}({', '.join(first + ['...'] * bool(keywords))})`"
    yield _text(described or function)
    if keywords and lists_keywords:
        yield f"Keywords: {', '.join(keywords)}."


def _text(described: object) -> str:
    prose, prompt, example = (inspect.getdoc(described) or "").partition(">>>")
    return f"{prose}```pycon\n{prompt}{example}\n```" if prompt else prose


def pages() -> dict[str, str]:
    """Returns the content of each page, by the name of its file."""
    made = {"flags.md": flags_page(), "api.md": api_page()}
    return {name: "\n\n".join(paragraphs) + "\n" for name, paragraphs in made.items()}


if __name__ == "__main__":
    for file, content in pages().items():
        Path(__file__).with_name(file).write_text(content)
