"""Frames in, finished windows out. Nothing here touches a socket or reads a clock."""
