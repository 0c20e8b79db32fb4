"""What numba compiles: the planner's passes, and in `jit.py` the loop over homes. Arrays only.

Each of the planner's kernels names the numpy code that it stands in for, which is the reference:
change both together, and `tests/kernels` holds them to each other. Import these modules only inside
a function, and after asking `basics/compiled.py`, as numba may be missing.

Kernels check no indices, and are compiled anew for each layout of their arguments. So callers pass
C-contiguous arrays, and an empty array for one that does not apply.
"""
