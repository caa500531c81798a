"""What the models with absorbed effects share, and the linear one."""
