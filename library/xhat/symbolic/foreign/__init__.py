"""An interpreter that builds the graph from code that was not written for it.

It follows the bytecode of users' functions, so it sees each call, write and branch. What it has an
exact rule for becomes nodes. Anything else raises Untraceable, and runs as plain Python instead.
"""
