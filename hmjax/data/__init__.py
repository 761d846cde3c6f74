"""The one reader of data files, as people and agencies save them.

`reader` takes a file through `workbook` (a sheet of cells), `layout` (its header), `selection` (its
rows), `entries` (labelled cells), `values` (their numbers) and `placement` (on the model's axes).
`micro` computes statistics of files that have a row a person.
"""

from hmjax.data.files import read_text
from hmjax.data.reader import Reading, read, read_years
from hmjax.data.source import Source, Statistic

__all__ = ["Reading", "Source", "Statistic", "read", "read_text", "read_years"]
