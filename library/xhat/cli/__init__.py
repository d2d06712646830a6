"""The command line. A command is a module with a docstring, `configure(parser)` and `run(args)`."""
