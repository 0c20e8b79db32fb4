"""The planner's passes again, as numba compiles them. Arrays only.

Each kernel names the numpy code that it stands in for, which is the reference: change both
together, and `tests/control/kernels` holds them to each other. Import these modules only inside a
function, and after asking `common/compiled.py`, as numba may be missing.

Kernels check no indices, and are compiled anew for each layout of their arguments. So callers pass
C-contiguous arrays, and an empty array for one that does not apply.
"""
