"""Where triggers come from: one class for each kind of input."""
