"""This package owns how functions become machine code.

`kernels` has the decorators, which compile a function for the types in its annotations and cache it
on disk. `ahead` compiles on every core before a command starts, and `simd` has the vector
operations. The kernels themselves live with the code that they serve.
"""
