"""This package owns the files that the receiver's users bring and take away (docs/files.md).

It reads text in any encoding, keys, and matrices and bits in the formats that `formats` lists, and
it writes waveforms. Recordings are read by the simulator, which builds on these modules.
"""
