"""This package compares methods, bases and bit budgets offline (docs/accuracy.md).

`paper` repeats the paper's experiments, and `budgets` sizes a link for a recording. Both score
their points with `trials`, and neither needs a running receiver.
"""
