"""Sources, arithmetic, dynamics, routing and sinks."""
