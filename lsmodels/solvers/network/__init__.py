"""Neural nets with one hidden layer: the function, its training, and the choice of its decay."""
