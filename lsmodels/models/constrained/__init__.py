"""What `constraints=` adds to `lm` and `glm`."""
