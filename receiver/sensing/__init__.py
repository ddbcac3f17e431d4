"""The measurement matrix and the bases in which signals are sparse."""
