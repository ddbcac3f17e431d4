"""This package owns the SQLite archive of windows' bits (docs/archive.md).

The `supervisor` keeps the `store` writing, whatever happens to the file or the disk, and
`restart_state` tells the next start what this one knew. The `reader` and the `timeline` put a
sensor's windows in order, and `replay` decodes them again.
"""
