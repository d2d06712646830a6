"""From a diagram to machine code: flatten, trace, link, emit."""
