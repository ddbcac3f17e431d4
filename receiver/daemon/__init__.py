"""This package owns the running receiver: its sockets, threads, keys and health.

`startup` makes the parts, and the `loop` drives them. Frames come in through `ingest`, become
windows in `receiver.stream`, and leave through the `pipeline`, which decodes, archives and
publishes them.
"""
