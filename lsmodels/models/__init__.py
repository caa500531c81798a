"""One file for each kind of model: its public function and its fit. What they share is in `shared`."""
