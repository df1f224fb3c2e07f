"""Chooses the kind of output for scores from --output and --output-format."""

from pe_spark._base.errors import InputError
from pe_spark._base.files import Location
from pe_spark._write.delta import DeltaOutput
from pe_spark._write.manifest import is_csv
from pe_spark._write.output import Output
from pe_spark._write.plain import FileOutput, FolderOutput

_OTHER_FILES = (".gz", ".zip", ".tsv", ".txt", ".json", ".jsonl", ".xlsx")


def scores_output(location: Location, stated_format: str | None) -> Output:
    """Returns a Delta table if that was asked for, else a CSV file or a Parquet folder by name.

    Raises `InputError` if the name promises another format.
    """
    if stated_format and (stated_format == "csv") != is_csv(location):
        ends = "ends" if stated_format == "csv" else "does not end"
        raise InputError(f"--output-format {stated_format} needs an --output that {ends} in .csv.")
    if not stated_format and location.name.lower().endswith(_OTHER_FILES):
        raise InputError(
            f"--output {location} would be a folder of Parquet files. For one file, end its name "
            "in .csv. For that folder, give --output-format parquet."
        )
    if stated_format == "delta":
        return DeltaOutput(location)
    return FileOutput(location) if is_csv(location) else FolderOutput(location)
