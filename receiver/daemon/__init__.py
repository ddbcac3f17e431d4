"""This package owns the running receiver: its sockets, threads, keys and health.

`startup` makes the parts, and the `loop` drives them. Frames come in through `ingest`, become
windows in `receiver.stream`, and leave through the `pipeline`, which decodes, archives and
publishes them.

The loop runs in one thread. Each turn takes the waiting frames, up to 2048, and passes them through
kernels: receive, parse, group by window, merge the bits and advance the Hamming counters. So when a
window's last bit arrives, only the solve remains. Python runs once for each window in a batch, and
with keys also once for each frame, to check that the key may speak for that sensor.

HISTORY at a small fixed K is decoded in the loop's thread. Other decodes go to workers, whose
kernels release the GIL, and one more thread commits to the archive. Both hand their results back to
the loop, which alone uses the sockets. The watchdog and `status/` carry on under any overload.

Results are held for a second after a start, while subscribers reconnect. ZeroMQ cannot drop one
subscriber, so revoking one disconnects all, with the same pause; one that is behind has 30 s to
read what was queued for it. Before a new server key cuts the senders off, what they have on the way
is taken in, for up to a second or 16 MiB.
"""
