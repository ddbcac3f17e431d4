"""This package owns the live page.

The `board` keeps the last few minutes of what a receiver publishes, with a `track` for each sensor.
The `server` gives that out as JSON, beside the page's own files, which draw it.
"""
