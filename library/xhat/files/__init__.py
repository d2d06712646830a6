"""Files: diagrams, data tables and results."""
