"""One file for each solver. Nothing else needs to know of a new one.

The file's name is the solver's name, and the first line of its docstring tells users what it is
good for. Its `SOLVER`, a `methods.Solver`, gives the rest.
"""
