"""Models of the systems that are observed and controlled."""
