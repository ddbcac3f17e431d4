"""This package gathers frames into windows, and decides when each window is closed.

The rules head `assembler.py`, which is the way in. Each sensor has a `ledger` of what it has sent,
and its `health`. `results` decodes the closed windows. Time is an argument here, and nothing
touches a socket, so tests can drive it all in memory.

`admission` decides which series a frame belongs to, `health.assess` how a sensor is, and `quality`
why a waveform is poor.

To add a sensor's trouble, add a row to `health.TROUBLES`, and a state to `receiver/statuses.py`, to
the live page's `text.js` and to docs/operating.md. Lengthen its streak on bad evidence, and end it
on good. `Health` is stored field by field, so a new field needs a default.

To add a key of a result, add a field to `Result` in `receiver/protocol/messages.py`, with a default
for older daemons, and fill it in in `results`.
"""
