"""The kernel as an engine: it deals out work on a held graph, the same way on either runner."""
