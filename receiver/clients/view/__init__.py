"""The live page: what a receiver publishes, kept briefly and served over HTTP."""
