"""Makes a function public: its keywords are checked and shown, and its messages name them."""

import difflib
import inspect
import re
import shlex
import typing
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from pe_spark._api.keywords import EvaluateArguments, ExplainArguments, ReadKeywords, ScoreArguments
from pe_spark._base.wording import wording
from pe_spark._kernel.indices import INDICES, LEARNED

Function = TypeVar("Function", bound=Callable[..., Any])

_KEYWORDS = {
    name: hint
    for group in (ScoreArguments, EvaluateArguments, ExplainArguments)
    for name, hint in group.__annotations__.items()
}
_QUOTED_OR_FLAG = re.compile(
    r"(?<![\w/-])(?:'[^']*'|--(?P<flag>[a-z][a-z-]*+)(?![\w/]|\.\w)"
    r"(?: (?P<word>'[^']*'|(?!--)\S*[^\s.,:;)]))?)"
)
"""Quoted text, which is the user's own, or else a flag and the word after it."""
_PROSE = ("and", "or", "as", "has", "name", "together")
"""The words that may follow a flag for a column, and are not its value."""
_ON_SPARK = "Graph's spark=session, or the functions outside pe_spark.local"


def public(function: Function) -> Function:
    """Returns the function with its `**options: Unpack[...]` spelled out in its signature.

    It raises `TypeError` for any other keyword, and its errors and its log name keywords.
    """
    signature = inspect.signature(function)
    parameters = [*signature.parameters.values()]
    if parameters[-1].kind is inspect.Parameter.VAR_KEYWORD:
        [group] = typing.get_args(parameters.pop().annotation)
        parameters += [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=hint)
            for name, hint in group.__annotations__.items()
        ]
    known = {parameter.name for parameter in parameters}

    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        for name in keywords.keys() - known:
            raise TypeError(_unexpected(function.__qualname__, name, known))
        with wording(with_keywords):
            return function(*arguments, **keywords)

    cast(Any, call).__signature__ = signature.replace(parameters=parameters)
    return cast(Function, call)


def _unexpected(function: str, name: str, known: set[str]) -> str:
    message = f"{function.removesuffix('.__init__')}() got an unexpected keyword {name!r}."
    if name in ReadKeywords.__annotations__:
        return f"{message} It says how the graph is read or held, so give it to Graph()."
    if name in _KEYWORDS and "nodes" not in known and "edges" in known:
        return f"{message} It belongs to a question, such as Graph.recommend()."
    if name in _KEYWORDS:
        return f"{message} It takes: {', '.join(sorted(known - {'self'}))}."
    nearest = difflib.get_close_matches(name.lower(), known, 1, cutoff=0.5)
    nearest = nearest or sorted(own for own in known if own.endswith(f"_{name}"))
    return f"{message} Did you mean {nearest[0]!r}?" if nearest else message


def with_keywords(message: str) -> str:
    """Returns the message with `--side left` as `side="left"`, and so for every flag."""
    message = message.replace("--runner spark", _ON_SPARK)
    return _QUOTED_OR_FLAG.sub(_as_keyword, message)


def _as_keyword(found: re.Match[str]) -> str:
    flag, word = (found["flag"] or "").replace("-", "_"), found["word"]
    name = flag.removeprefix("no_")
    if name not in _KEYWORDS:
        return found[0]
    rest = f" {word}" if word else ""
    if _KEYWORDS[name] in (bool, bool | None):
        return f"{name}={name == flag}{rest}"
    if not word or not _is_value(name, word):
        return f"`{name}`{rest}"
    [value] = shlex.split(word) if word.count("'") == 2 else [word]
    is_number = re.fullmatch(r"-?\d[\d,]*(\.\d+)?(e[-+]?\d+)?", value)
    return f"{name}={value.replace(',', '_')}" if is_number else f'{name}="{value}"'


def _is_value(name: str, word: str) -> bool:
    """Returns whether the word after a flag is its value, and not the rest of the sentence."""
    if name.endswith(("_column", "ignore_columns")):
        return word not in _PROSE
    is_choice = f"'{word}'" in str(_KEYWORDS[name]) or word in (*INDICES, LEARNED)
    return is_choice or name.endswith("format") or bool(re.search(r"[\d='/.]", word))
