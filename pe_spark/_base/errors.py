"""The errors that users can act on."""


class InputError(ValueError):
    """The input or the options are at fault. The message names the cause and the remedy."""


class BusyError(Exception):
    """Another run holds the lock on the output."""


class NoTimesError(InputError):
    """Times are needed, and no column of them was found in the input."""
