"""Recordings, as instruments save them (docs/files.md)."""
