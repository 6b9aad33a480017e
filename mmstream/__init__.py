"""Live log Z and unseen mass from a running sampler."""

__version__ = "0.1.0"
