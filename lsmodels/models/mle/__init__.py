"""Maximum likelihood for any likelihood that a formula can state."""
