"""Frames and published messages: bytes to immutable records and back."""
