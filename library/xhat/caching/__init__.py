"""What a result of `xhat.cached` depends on."""
