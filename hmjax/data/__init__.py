"""The one reader of data files: CSV, TSV and Excel, as people and agencies save them.

`reader` takes a file through `workbook` (a sheet of cells), `layout` (its header), `selection` (its
rows), `entries` (labelled cells), `values` (their numbers) and `placement` (on the model's axes).
"""

from hmjax.data.files import read_text
from hmjax.data.reader import Reading, read, read_years
from hmjax.data.source import Source

__all__ = ["Reading", "Source", "read", "read_text", "read_years"]
