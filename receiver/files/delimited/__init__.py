"""Delimited text, as instruments, loggers and spreadsheets save it.

Such a file does not say how it is laid out, so each step judges by a sample of its lines:
`dialect` finds the separator, `layout` finds the titles and the rows of data, and `table` turns
a column into numbers. `cells` and `clocks` tell all three what one cell holds, and `serial_logs`
first makes a table of a log. Where a file reads in two ways, they stop and ask rather than guess.
"""
