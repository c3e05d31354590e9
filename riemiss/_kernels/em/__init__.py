"""The EM loop, for Gaussian, Tyler and Student weights."""
