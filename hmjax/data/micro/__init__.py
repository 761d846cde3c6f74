"""Statistics of survey files, which have a row a person or household.

`survey` reads the `column`s that are used, those of CSV files through `text`. `rows` picks each
group's people, and `statistic` gives each group one of the `estimators`. Their sampling errors come
from the `design`, which is `clusters` within strata or `replicates`, and `resampling` joins those
of a file's targets and imputations.
"""
