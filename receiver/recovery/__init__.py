"""Bits to signal: Hamming counters and the decoding methods."""
