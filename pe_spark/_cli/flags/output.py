"""The flags that say where the result goes."""

import click

from pe_spark._cli.flags.option import option

OVERWRITE = option("--overwrite/--no-overwrite", "Replace an earlier output.", bool)
WRITING = [
    OVERWRITE,
    option(
        "--csv-escape/--no-csv-escape",
        "Put ' before text that a spreadsheet would run. Default: on.",
        bool,
    ),
]
SCORES_OUTPUT = [
    option(
        "--output",
        "A .csv file, a folder, or table:NAME for a Delta table. Without it, a table is printed.",
        metavar="PATH",
    ),
    option(
        "--output-format",
        "Default: csv for a .csv file, else parquet. delta is replaced in one step on any store.",
        ("parquet", "csv", "delta"),
    ),
    option("--show", "How many rows that table has. Default: 30.", int),
    *WRITING,
    option(
        "--max-shrink",
        "Fail if the graph lost more than this fraction since the last output.",
        click.FloatRange(0, 1),
        "FRACTION",
    ),
]
