"""The simulation loop, in Numba's subset of Python. It is the same for every diagram.

Everything works on one `Engine`, named `e`, and allocates nothing: when it needs room or more
compiled code it returns a status, and Python calls it again. The engine consists of parts. Each is
declared in the file that changes it, and other files only read it.

Python imports these files for those declarations, so only `build.py` may import Numba.
"""
