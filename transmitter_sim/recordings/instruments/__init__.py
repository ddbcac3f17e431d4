"""This package reads instruments' own formats, through one thin adapter for each library.

The `formats` extra installs those libraries. An adapter is imported only when a file needs it.
LabChart and COMTRADE have no library, and need no extra.
"""
