"""A shorthand for declaring a flag."""

from typing import Any

import click


class _Count(click.ParamType[int]):
    """A whole number, which may be written as 1e9."""

    name = "N"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> int:
        try:
            if isinstance(value, bool) or float(value) % 1:
                raise ValueError(value)
            return int(value) if str(value).isdecimal() else int(float(value))
        except (TypeError, ValueError):
            self.fail(f"{value!r} is not a whole number.", param, ctx)


def option(name: str, help: str, kind: Any = str, metavar: str | None = None) -> click.Option:
    """Returns a flag whose value is None unless it is given.

    `kind` is `bool` for a switch, `int` for a whole number that may be written as 1e9, a tuple for
    a choice among its items, or any type that click takes.
    """
    if kind is bool:
        return click.Option([name], is_flag=True, default=None, help=help)
    if kind is int:
        kind = _Count()
    if isinstance(kind, tuple):
        kind = click.Choice(kind)
    return click.Option([name], type=kind, metavar=metavar, help=help)
