"""How a window is measured, and the bases in which signals are sparse."""
