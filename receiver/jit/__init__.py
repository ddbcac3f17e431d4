"""How Python functions become machine code, through Numba (docs/architecture.md)."""
