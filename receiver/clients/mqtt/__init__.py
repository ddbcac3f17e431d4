"""Forwards a receiver's results and health to an MQTT broker (docs/fleet.md)."""
