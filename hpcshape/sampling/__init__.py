"""The one place that turns a set of samples into values, gradients and errors."""
