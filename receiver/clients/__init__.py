"""This package owns the programs' side of a running receiver's two sockets.

A `connection.Target` says where a socket is and which keys it needs. A `sender` pushes frames, and
repeats those in its `send_queue` after a break. A `subscription` takes results, and with `resuming`
and its `follower`, also those that it missed. The live page and the MQTT bridge are built on that.

A sender keeps more than the daemon can hold uncommitted: the config's `ingest.buffer_mib`, 48 MiB,
and twice `queue_windows` windows.

A subscriber that resumes holds at most 32 MiB of live results. `watch` moves its place once a line
is written, and the bridge once the broker has answered. Places count all sensors, and so does the
count of what the archive lacks, even under `watch --sensor`. A result from the archive takes its
name and unit from the present config.
"""
