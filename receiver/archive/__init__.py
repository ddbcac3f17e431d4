"""This package owns the SQLite archive of windows' bits (docs/archive.md).

The `supervisor` keeps the `store` writing, whatever happens to the file or the disk, and
gives each result its place. `checkpoints` saves what the stream knows of its sensors, and
`restart_state` gives that to the next start. The `reader` and the `timeline` put a sensor's windows
in order, and `replay` decodes them again.

A kill can cost the last second's changes of health. The time in which the daemon was down does not
count as silence, and the ids that are for tests are not restored. Spoilt state is made again from
the last 200,000 windows. Format 1 has no state: if its daemon stopped over an hour before the
migration, a sensor that then begins again at its first window is taken afresh.

A moved file is made whole within about a second. If it was deleted, or moved to another disk, the
new archive begins with the last few seconds' windows, which a copy would lack. The caps delete
rows, whose room the file reuses; it never shrinks.

Replay gives boots and series their live names and order, and a superseded window once, with all of
its bits. A window outside `--since` and `--until` is left out, and is no gap. `--seamless` joins
nothing across a gap, a reboot or a series.
"""
