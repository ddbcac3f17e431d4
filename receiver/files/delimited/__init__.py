"""This package owns the lowest steps of reading delimited text, such as CSV.

`dialect` finds the separator, and `cells` and `timestamps` say what one cell holds. `grid` uses
them to read a matrix or bits. The simulator builds its reader of recordings on the same steps.
"""
