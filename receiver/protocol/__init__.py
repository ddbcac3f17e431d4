"""This package owns the bytes that cross a wire (docs/protocol.md).

It makes and parses the frames that sensors send, the packets that carry them over raw links, and
the messages that the receiver publishes. It does no I/O.
"""
