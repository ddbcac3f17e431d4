"""YAML to one frozen, validated object (docs/configuration.md)."""
