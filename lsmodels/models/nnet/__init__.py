"""`nnet`: neural nets with one hidden layer."""
