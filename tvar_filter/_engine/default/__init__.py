"""The default method: a Gaussian-sum filter and smoother. docs/model.md has the equations."""
