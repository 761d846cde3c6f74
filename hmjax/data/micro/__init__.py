"""Statistics of survey files, which have a row a person or household.

`survey` reads a file into `column`s, `statistic` picks each group's rows and computes its value,
and `resampling` gives the sampling errors.
"""
