"""The errors that users can act on, whose messages hold no secret of a URL."""

import re

_URL = re.compile(r"(?i)\b([a-z][a-z0-9+.-]+:/+)(\S*[^\s.,:)'\"])")
_LOGIN = re.compile(r"^(?![^/@]+:\d+/)([^/]*:.*|[^/]*)@")
"""A user with a password, or a token in a user's place. What follows a port is a path."""
_QUERY = re.compile(r"([?;#])[^/?]*=.*")
"""A question mark without a key may be a glob's, except on the web."""


def without_secrets(text: str) -> str:
    """Returns the text with stars for the login and the query of each URL in it."""
    return _URL.sub(lambda url: url[1] + _starred(url[1].lower(), url[2]), text)


def path_shown(path: str) -> str:
    """Returns one path or URL without its secrets, though it may have spaces."""
    return without_secrets(path.replace(" ", "\0")).replace("\0", " ")


def _starred(scheme: str, rest: str) -> str:
    # Azure's schemes have a container in a user's place.
    if ":" in rest.partition("@")[0] or not scheme.startswith(("abfs", "wasb")):
        rest = _LOGIN.sub("***@", rest)
    query = r"([?;#]).*" if scheme.startswith("http") else _QUERY
    return re.sub(query, r"\1***", rest)


class InputError(ValueError):
    """The input or the options are at fault. The message names the cause and the remedy."""

    def __init__(self, message: str) -> None:
        super().__init__(without_secrets(message))


class BusyError(Exception):
    """Another run holds the lock on the output."""
