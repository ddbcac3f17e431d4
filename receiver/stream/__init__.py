"""This package gathers frames into windows, and decides when each window is closed.

The rules head `assembler.py`, which is the way in. Each sensor has a `ledger` of what it has sent,
and its `health`. `results` decodes the closed windows. Time is an argument here, and nothing
touches a socket, so tests can drive it all in memory.
"""
