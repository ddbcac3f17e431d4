"""Keeps windows' bits in SQLite, and decodes them again (docs/archive.md)."""
