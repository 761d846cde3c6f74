"""The one reader of data files: CSV, TSV and Excel, as people and agencies save them.

A file passes through `files` (bytes, text), `delimited` or `excel` (a sheet of cells), `layout`
(header and columns), `selection` (rows), `entries` (labelled cells), `numbers` and `alignment`.
"""

from hmjax.jobs.data.files import read_text
from hmjax.jobs.data.reader import Reading, read, read_years
from hmjax.jobs.data.source import Source

__all__ = ["Reading", "Source", "read", "read_text", "read_years"]
