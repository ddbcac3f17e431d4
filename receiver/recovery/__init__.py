"""This package turns a window's bits into a signal.

A `codebook` lays a matrix out for the kernels, and `methods` lists the decoders. An `engine` binds
one to the other, for the daemon and replay as for the library's `decoder`. A result depends on
nothing but its window.
"""
