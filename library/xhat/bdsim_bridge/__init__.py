"""bdsim in both directions. It takes seconds to import, so only what runs its code imports it."""
