"""Offline comparisons of methods, bases and bit budgets (docs/accuracy.md)."""
