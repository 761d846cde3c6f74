"""The largest files that are read. Each limit is checked before the work that it guards."""

from hmjax.errors import InputError

MEGABYTE = 1_000_000
FILE_BYTES = 50 * MEGABYTE
EXPANDED_BYTES = 100 * MEGABYTE
ROWS = 1_048_576  # as many as a spreadsheet has
CELLS = 5_000_000
EXCEL_CELLS = 1_000_000
SURVEY_BYTES = 4_000 * MEGABYTE
SURVEY_UNPACKED_BYTES = 1_000 * MEGABYTE
SURVEY_ROWS = 10_000_000
SURVEY_CELLS = 200_000_000  # in the columns that are used
SMALLER_FILE = "Save the rows and columns that you need in a smaller file."


def enforce(name: str, size: int, limit: int, unit: str, remedy: str = SMALLER_FILE) -> None:
    if size > limit:
        raise InputError(f"{name} is over the limit of {limit:,} {unit}. {remedy}")
