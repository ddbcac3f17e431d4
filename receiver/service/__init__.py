"""This package owns what the long-running commands share: the daemon, the relay and the viewer.

It tells systemd how they are doing, answers `onebit-rx reload`, and serves HTTP and metrics. It
knows nothing of frames or windows.
"""
