"""This package turns a YAML file into one frozen, validated `Config` (docs/configuration.md).

The `schema` lists every key, and the `loader` follows it, so a new key needs only its line there.
Every error names the file, the line and the likely fix.
"""
