"""The Qt editor and its scopes."""
