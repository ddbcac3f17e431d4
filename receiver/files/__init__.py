"""Reading the text and array files that users bring."""
