"""What a blurred image shows of its noise, of its PSF's error, and of the weight that suits it."""
