"""Runs the command line, for `python -m pe_spark`."""

from pe_spark._cli.main import main

main()
