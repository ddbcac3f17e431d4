"""The files that users bring and take away (docs/files.md). `formats.py` lists those it reads."""
