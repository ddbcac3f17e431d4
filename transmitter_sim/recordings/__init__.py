"""This package owns the reading of a user's recording, for `--input` (docs/files.md).

`recording.read_recording` is the way in. It finds the file's reader in `formats`, chooses one
column, works out the sample rate, and warns where the signal may not be what it seems. Unpacking,
text encodings and files of arrays are in `receiver.files`, since the receiver needs them too.
"""
