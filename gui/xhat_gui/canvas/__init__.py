"""The drawing of a diagram, and the mouse and keys on it."""
