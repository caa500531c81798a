"""A module for each kind of model, with its public function and its `Fit`. Its helpers are named after it."""
