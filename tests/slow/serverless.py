"""A Connect server that refuses what serverless platforms do, as a proxy before a real one."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import grpc
from processes import free_port
from pyspark.sql.connect import proto

UNLIMITED = [("grpc.max_send_message_length", -1), ("grpc.max_receive_message_length", -1)]
CLIENTS_OWN = ("spark.sql.session.", "spark.sql.execution.", "spark.python.", "spark.connect.")
"""The settings that PySpark's client cannot do without."""


def _is_refused(method, message):
    if method == "AnalyzePlan":
        return proto.AnalyzePlanRequest.FromString(message).HasField("persist")
    if method == "ExecutePlan":
        command = proto.ExecutePlanRequest.FromString(message).plan.command
        return command.HasField("checkpoint_command")
    if method == "Config":
        operation = proto.ConfigRequest.FromString(message).operation
        keys = [pair.key for pair in operation.get_with_default.pairs]
        return operation.HasField("set") or not all(key.startswith(CLIENTS_OWN) for key in keys)
    return False


class _Proxy(grpc.GenericRpcHandler):
    def __init__(self, channel):
        self.channel = channel

    def service(self, call):
        def forward(requests, context):
            requests = [*requests]
            if _is_refused(call.method.rpartition("/")[2], requests[0]):
                context.abort(grpc.StatusCode.INVALID_ARGUMENT, "NOT_SUPPORTED_WITH_SERVERLESS")
            try:
                yield from self.channel.stream_stream(call.method)(iter(requests))
            except grpc.RpcError as error:
                context.set_trailing_metadata(error.trailing_metadata())
                context.abort(error.code(), error.details())

        return grpc.stream_stream_rpc_method_handler(forward)


@contextmanager
def serverless(port):
    """Yields the port of a proxy for the server at this one."""
    with grpc.insecure_channel(f"127.0.0.1:{port}", UNLIMITED) as channel:
        server = grpc.server(ThreadPoolExecutor(16), [_Proxy(channel)], options=UNLIMITED)
        server.add_insecure_port(f"127.0.0.1:{(own := free_port())}")
        server.start()
        try:
            yield own
        finally:
            server.stop(0)
