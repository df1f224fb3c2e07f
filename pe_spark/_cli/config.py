"""Reads options from the TOML file of --config. Flags override them."""

import difflib
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import click

from pe_spark._base.errors import InputError
from pe_spark._cli.flags.option import Several

FORMAT_VERSION = 1

# The options of a group exclude each other, so setting one drops the others from lower layers.
_EXCLUSIVE_GROUPS = {
    "score": [{"top_k", "top", "pairs", "all"}, {"budget", "recall"}],
    "evaluate": [{"split", "test", "backtest"}, {"budget", "recall"}],
}

Values = dict[str, Any]


def with_config(flags: Values, command: str, options: Mapping[str, list[click.Option]]) -> Values:
    """Returns the command's options from the flags and the --config file together.

    The file's top-level keys are overridden by the command's own table, and both by `flags`, which
    holds only the flags that were given. `options` lists every command's flags, so that an unknown
    key anywhere in the file is refused. The result also has `spark`, the Spark properties.
    """
    if "config" not in flags:
        return flags | {"spark": {}}
    path = flags["config"]
    document = _load(path)
    if document.pop("format_version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(
            f"{path} has a format_version other than {FORMAT_VERSION}. Upgrade pe-spark."
        )
    by_name = {
        name: {str(o.name): o for o in listed if o.name != "config"}
        for name, listed in options.items()
    }
    properties = _flattened(_table(document, "spark", path), "spark")
    sections = {
        name: _checked(_table(document, name, path), by_name[name], path) for name in by_name
    }
    shared = _checked(document, {key for known in by_name.values() for key in known}, path)

    known, exclusive = by_name[command], _EXCLUSIVE_GROUPS.get(command, [])
    values: Values = {}
    for layer in (shared, sections[command]):
        values = _merged(
            values,
            {key: _converted(known[key], layer[key], path) for key in layer if key in known},
            exclusive,
        )
    # --exact also cancels the file's options for an approximate search.
    if flags.get("approximate") is False:
        values.pop("budget", None)
        values.pop("recall", None)
    if "model" in flags and command != "evaluate":
        values.pop("index", None)
    merged = _merged(values, flags, exclusive)
    if "backtest" in values and "backtest" not in merged and "period" not in flags:
        merged.pop("period", None)
    return merged | {"spark": properties}


def _load(path: str) -> Values:
    try:
        return tomllib.loads(Path(path).read_text("utf-8-sig"))
    except OSError as error:
        raise InputError(f"--config {path} cannot be read: {error.strerror}.") from None
    except ValueError as error:
        raise InputError(f"--config {path} is not valid TOML in UTF-8: {error}.") from None


def _table(document: Values, name: str, path: str) -> Values:
    """Returns the TOML table `name`, empty if it is absent, and removes it from `document`."""
    table = document.pop(name, {})
    if not isinstance(table, dict):
        raise InputError(f"{path}: {name} must be a table, as in [{name}].")
    return table


def _checked(table: Values, known: Collection[str], path: str) -> Values:
    """Returns the table with underscores for the hyphens in its keys. Raises for an unknown key."""
    for key in table:
        if key.replace("-", "_") not in known:
            close = difflib.get_close_matches(key, [name.replace("_", "-") for name in known], 1)
            advice = f"Did you mean {close[0]!r}?" if close else "Keys are named as the flags."
            raise InputError(f"{path} has the unknown key {key!r}. {advice}")
    return {key.replace("-", "_"): value for key, value in table.items()}


def _converted(option: click.Option, value: Any, path: str) -> Any:
    """Returns a value from the file, checked and converted as its flag's value would be."""
    if isinstance(value, list) and (option.name == "index" or isinstance(option.type, Several)):
        value = ",".join(map(str, value))
    if option.multiple and isinstance(value, list):
        return tuple(_converted(option, item, path) for item in value)
    try:
        if isinstance(value, list | dict) or isinstance(value, bool) != option.is_flag:
            raise click.BadParameter(f"{value!r} is of the wrong type.")
        return option.type.convert(value if option.is_flag else str(value), option, None)
    except click.BadParameter as error:
        raise InputError(f"{path}: {option.opts[0][2:]}: {error.message}") from None


def _merged(lower: Values, upper: Values, exclusive: list[set[str]]) -> Values:
    """Returns `lower` overridden by `upper`. Setting one key of a group overrides all of it."""
    displaced = {key for group in exclusive if any(map(upper.get, group)) for key in group}
    return {key: value for key, value in lower.items() if key not in displaced} | upper


def _flattened(table: Values, prefix: str) -> dict[str, str]:
    """Returns nested tables as Spark properties, with dotted names and text values.

    `executor.memory` and `"spark.executor.memory"` name the same property.
    """
    properties: dict[str, str] = {}
    for key, value in table.items():
        name = key if prefix == "spark" and key.split(".")[0] == "spark" else f"{prefix}.{key}"
        if isinstance(value, dict):
            properties |= _flattened(value, name)
        else:
            properties[name] = str(value).lower() if isinstance(value, bool) else str(value)
    return properties
