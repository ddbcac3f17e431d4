"""This package owns the programs' side of a running receiver's two sockets.

A `connection.Target` says where a socket is and which keys it needs. A `sender` pushes frames, and
repeats those in its `send_queue` after a break. A `subscription` takes results, and with `resuming`
and its `follower`, also those that it missed. The live page and the MQTT bridge are built on that.
"""
