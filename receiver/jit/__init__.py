"""This package owns how functions become machine code.

`kernels` has the decorators, which compile a function for the types in its annotations and cache it
on disk. `ahead` compiles on every core before a command starts, and `simd` has the vector
operations. The kernels themselves live with the code that they serve.

The rules for writing a kernel:

- Annotate it with the types in `receiver/array_types.py`. Related arrays travel as a `NamedTuple`,
  and fields that change as a `Record`, which is a structured dtype.
- The commands compile ahead all kernels of the modules that they have imported, at about 200 MiB
  for each core. So keep a kernel that only some configs need in a module that only they import.
  A damaged cache is replaced. With no writable one, every start compiles, on one core.
- A loop that writes floats to a short array must get that array from `spaced_zeros`. Otherwise its
  last bits depend on where the array lies in memory, and replay would not repeat a result.
- Kernels check no bounds, and those that take a `NamedTuple` check no types, so their callers
  validate. `NUMBA_BOUNDSCHECK=1` turns both checks on, and CI runs the kernels' tests that way too.
- Write no code for one CPU only: `simd` has portable vector types.
"""
