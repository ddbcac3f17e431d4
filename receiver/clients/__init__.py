"""This package owns the programs' side of a running receiver's two sockets.

A `connection.Target` says where a socket is and which keys it needs. A `sender` pushes frames, and
a `subscription` takes results. The live page and the MQTT bridge are built on that.
"""
