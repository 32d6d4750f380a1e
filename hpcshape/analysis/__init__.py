"""From a shape and a set of samples to compliances, gradients and error estimates."""
