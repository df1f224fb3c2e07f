"""The jobs, each written once against the interface of a runner."""
