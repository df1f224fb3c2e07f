"""The command `pe-spark train`."""

import logging
from functools import partial

from pe_spark._base.errors import InputError
from pe_spark._cli.invocation import InputSource, Invocation
from pe_spark._jobs.engine_choice import reason_for_joins
from pe_spark._jobs.train import train_model
from pe_spark._kernel.indices import LEARNED, index_named
from pe_spark._search.request import TrainOptions
from pe_spark._write.plain import FileOutput
from pe_spark._write.publication import Publication

log = logging.getLogger(__name__)


def train(call: Invocation, edges: str) -> None:
    """Trains a model and publishes it at --output."""
    TrainOptions.of(call.values)  # refuses bad options before any file is read
    call.choose_runner((edges,), reason_for_joins([index_named(LEARNED)], call.running))
    output = call.output()
    if output is None:
        raise InputError("Give --output, the file for the model.")
    [source] = call.edges(edges, time=call.reading.time_column is not None)
    options = TrainOptions.of(call.resolved_values())
    call.publish_unless_up_to_date(
        FileOutput(output), options, partial(_write, call, source, options)
    )


def _write(
    call: Invocation, source: InputSource, options: TrainOptions, publication: Publication
) -> None:
    """Trains the model, and publishes its file with its held-out figures in the manifest."""
    with call.graph(source, publication.graph_folder) as graph:
        model = train_model(graph, options)
    publication.clear()
    ready = publication.work / "ready"
    ready.write(model.to_bytes())
    facts = {
        "runner": graph.context.runner.name,
        "counts": {"nodes": model.nodes, "links": model.links},
        "held_out": {part.metric: part.held_out for part in model.parts.values()},
        "timings": {"total": call.seconds},
    }
    publication.publish(ready, facts)
    log.info("Wrote the model to %s in %.1f s.", publication.output, call.seconds)
