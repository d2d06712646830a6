"""Reads the data files of users: logs and lookup tables. `reading` is the way in."""
