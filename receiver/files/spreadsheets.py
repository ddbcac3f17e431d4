"""Keeps a user's text from being run as a formula when a CSV file is opened in a spreadsheet."""

import re

# Where a comma is the decimal mark, a spreadsheet also begins a cell after each semicolon.
_BEFORE_A_FORMULA = re.compile(r'(^|;)(?=[\s"]*[=+\-@])')


def as_plain_text(text: str) -> str:
    """With an apostrophe before whatever could begin a formula. `csv` does the quoting."""
    return _BEFORE_A_FORMULA.sub(r"\1'", text)
