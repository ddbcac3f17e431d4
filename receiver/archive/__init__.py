"""This package owns the SQLite archive of windows' bits (docs/archive.md).

The `supervisor` keeps the `store` writing, whatever happens to the file or the disk, and
gives each result its place. `checkpoints` saves what the stream knows of its sensors, and
`restart_state` gives that to the next start. The `reader` and the `timeline` put a sensor's windows
in order, and `replay` decodes them again.
"""
