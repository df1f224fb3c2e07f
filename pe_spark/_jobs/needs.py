"""What a job needs of its graph."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from pe_spark._graph.kind import Kind
from pe_spark._kernel.indices import Index
from pe_spark._read.wanted import Times

if TYPE_CHECKING:
    from pe_spark._ranker.model import Model


class Needs(NamedTuple):
    """What a job needs of its graph."""

    indices: Sequence[Index] = ()
    """Those that the engine must be able to score."""
    kernel_flag: str | None = None
    """An option of the job that only the kernel engine has, if there is any."""
    check_kind: Callable[[Kind], object] = lambda _: None
    """Raises `InputError` for a kind of graph that the indices cannot run on."""
    times: Times = Times.UNUSED
    events: bool = False
    """Whether the links must remember their rows."""
    is_replayed: bool = False
    """Whether graphs of earlier times are to be built from the same rows."""
    model: "Model | None" = None
    """A trained model, which the graph must suit."""

    def check(self, kind: Kind) -> None:
        """Raises `InputError` if the indices or the model cannot run on this kind of graph."""
        self.check_kind(kind)
        if self.model is not None:
            self.model.check_fit(kind, self.model.uses_times)


def needs_of(index: Index, model: "Model | None" = None) -> Needs:
    """Returns what a job needs that scores by one index."""
    if not index.is_learned:
        times = Times.NEEDED if index.needs_times else Times.UNUSED
        return Needs([index], check_kind=index.on, times=times, events=index.needs_events)
    if model is None:
        return Needs([index], times=Times.IF_FOUND, events=True)
    times = Times.NEEDED if model.uses_times else Times.UNUSED
    return Needs([index], times=times, events=True, model=model)
