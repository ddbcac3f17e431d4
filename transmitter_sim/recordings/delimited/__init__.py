"""This package reads a recording from delimited text, as instruments and loggers save it.

Such a file does not say how it is laid out, so each step judges by a sample of its lines.
`serial_logs` first makes a table of a log, `layout` finds the titles and the rows of data,
`names` reads the titles, and `table` turns a column into numbers. Where a file reads in two ways,
they ask rather than guess.
"""
