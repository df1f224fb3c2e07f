"""The flags that say how to read the input."""

from pe_spark._cli.flags.option import option
from pe_spark._read import attribute_columns, options

KINDS = [
    option(
        "--bipartite/--no-bipartite",
        "Whether the two columns are separate sets of nodes, such as users and items.",
        bool,
    ),
    option("--directed/--undirected", "Whether a link goes from its source to its target.", bool),
    option(
        "--type-column",
        "The links' types, such as view and buy. One set of nodes is then directed.",
        metavar="COLUMN",
    ),
    option("--weight-column", "The links' weights, by name or by number from 1.", metavar="COLUMN"),
    option("--weight-power", "Raise each weight to this power. Default: 1.", float, metavar="P"),
    option(
        "--repeats",
        "Whether a pair's rows add up, or its latest counts. Default: sum.",
        options.REPEATS,
    ),
]
READING = [
    option("--format", "Default: told from the content.", options.FORMATS),
    option("--source-column", "One end of a link, by name or by number from 1.", metavar="COLUMN"),
    option("--target-column", "The other end.", metavar="COLUMN"),
    option(
        "--keep",
        "Read only the rows that meet this, as in event=buy,cart or 'rating>=4'. Repeatable.",
        metavar="CONDITION",
        multiple=True,
    ),
    option(
        "--dislike",
        "Rows that meet this are no links, and are never suggested. Repeatable.",
        metavar="CONDITION",
        multiple=True,
    ),
    option(
        "--ignore-columns",
        "Columns that have no say in what a row means.",
        metavar="A,B",
        multiple=True,
    ),
    option("--header/--no-header", "Whether the first row of EDGES names the columns.", bool),
    option(
        "--delimiter",
        "Of EDGES: a character, or comma, semicolon, tab, bar or space.",
        metavar="MARK",
    ),
    option(
        "--list-format",
        "As --format, for text files of pairs, test links or negatives.",
        options.LIST_FORMATS,
    ),
    option(
        "--list-header/--no-list-header",
        "As --header, for files of pairs, nodes or test links.",
        bool,
    ),
    option("--list-delimiter", "As --delimiter, for those files.", metavar="MARK"),
    option("--encoding", "Of text without a byte-order mark. Default: utf-8.", metavar="NAME"),
    option("--comments/--no-comments", "Whether lines that start with # or % are comments.", bool),
    option("--quotes/--no-quotes", "Whether double quotes enclose fields. Default: yes.", bool),
    option(
        "--skip-bad-rows/--stop-at-bad-rows",
        "Go on without bad rows, and report their count.",
        bool,
    ),
    option(
        "--labels/--no-labels",
        "Whether a column named label tells links (1) from other pairs. Default: if it is 0 or 1.",
        bool,
    ),
]
ATTRIBUTES = [
    option(
        "--attributes", "A table of the nodes' attributes, or of the first side's.", metavar="FILE"
    ),
    option(
        "--attribute-columns",
        f"Its columns to use, as in sku:id,title,year:category. "
        f"Kinds: {', '.join(attribute_columns.KINDS)}.",
        metavar="COLUMNS",
    ),
    option("--target-attributes", "The same for the second side.", metavar="FILE"),
    option("--target-attribute-columns", "Its columns to use.", metavar="COLUMNS"),
]
TIMES = [
    option(
        "--time-column",
        "The links' times, by name or number, or their parts, as in date,time or year,month,day.",
        metavar="COLUMN",
    ),
    option("--date-order", "For dates such as 01/02/2024.", options.DATE_ORDERS),
    option(
        "--half-life",
        "Halve a row's weight with every such age: 7d, or a number in the unit of numeric times.",
        metavar="DURATION",
    ),
    option("--until", "Read only the rows before this time. It may be {date}.", metavar="TIME"),
]
