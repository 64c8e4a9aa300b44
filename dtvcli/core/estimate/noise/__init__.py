"""An image's noise: `estimation.estimate` finds it, and a `model.Noise` evens it out."""
