"""What a kind of model supplies, and what it may opt in to. docs/architecture.md walks through a whole kind."""
