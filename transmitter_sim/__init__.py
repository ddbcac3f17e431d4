"""A simulated sensor and channel for onebit-receiver. Its interface is `onebit-sim`."""
