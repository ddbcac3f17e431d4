"""Sensor ids with a meaning of their own."""

TEST_SENSORS = range(4_000_000_000, 4_001_000_000)  # They come and go, so silence is no fault.
