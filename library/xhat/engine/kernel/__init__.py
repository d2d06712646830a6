"""The simulation loop, in Numba's subset of Python. It is the same for every diagram.

Everything works on the raw pointers of `layout.ENGINE`, named `e`, and allocates nothing: when it
needs room or more compiled code it returns a status, and Python calls it again.
"""
