"""Thin adapters, each to the library of one format. The `formats` extra installs those."""
