"""This package owns the way from the ingest socket to the stream.

`frame_reader` reads messages in batches, through `libzmq`. Batches that the pipeline cannot take
yet wait in the `backlog`, and when that is full, `back_pressure` holds the sensors back. The
`stream_clock` keeps deadlines from running out meanwhile.
"""
