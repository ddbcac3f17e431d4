"""This package owns `onebit-rx relay`, which leads from a raw link to the daemon.

Its `loop` reads bytes from one of the `sources`, has the `translator` turn the packets in them into
frames, and gives those to the `forwarder`. Nothing else in the receiver touches a raw link.
"""
