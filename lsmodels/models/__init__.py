"""A folder for each kind of model. Its `model` has the public function and the `Fit`, and its `result` the rest."""
