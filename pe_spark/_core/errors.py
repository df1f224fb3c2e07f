"""The errors that users can act on."""


class InputError(ValueError):
    """The input or the options are at fault. The message names the cause and the remedy."""


class BusyError(Exception):
    """Another run holds the output."""


class NoTimesError(InputError):
    """Times were wanted, and the input shows no column of them."""
