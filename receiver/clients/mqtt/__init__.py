"""This package forwards a receiver's results and health to an MQTT broker (docs/fleet.md).

The `bridge` takes messages from a subscription, keeps them in the `outbox`, and sends them through
one `session` after another. It counts every result that does not arrive.
"""
