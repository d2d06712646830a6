"""Many runs for one answer: sweeps, fault campaigns, fits and linear models."""
