"""Public members of every fit, by subject. `facade.Fit` derives from all of these classes."""
