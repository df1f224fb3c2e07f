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


class Several(click.ParamType[Any]):
    """One value of a type or, with commas, a tuple of texts to choose from."""

    def __init__(self, one: click.ParamType[Any]) -> None:
        self.one, self.name = one, one.name

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        """Returns the value, or the tuple."""
        if "," in str(value):
            return tuple(filter(None, map(str.strip, value.split(","))))
        return self.one.convert(value, param, ctx)


def taking_lists(flag: click.Option) -> click.Option:
    """Returns a copy of the flag that also takes a list."""
    help = f"{flag.help} Of a list, the best is chosen."
    return option(flag.opts[0], help, Several(flag.type), f"{flag.metavar},...")


def option(
    name: str, help: str, kind: Any = str, metavar: str | None = None, multiple: bool = False
) -> click.Option:
    """Returns a flag whose value is None unless it is given.

    `kind` is `bool` for a switch, `int` for a whole number that may be written as 1e9, a tuple for
    a choice among its items, or any type that click takes. A `multiple` flag may be given several
    times, and its value is a tuple.
    """
    if kind is bool:
        return click.Option([name], is_flag=True, default=None, help=help)
    if kind is int:
        kind = _Count()
    if isinstance(kind, tuple):
        kind = click.Choice(kind)
    return click.Option([name], type=kind, metavar=metavar, help=help, multiple=multiple)
