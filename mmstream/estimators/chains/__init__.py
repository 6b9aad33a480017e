"""Burn-in, error bars and pooling for Markov chains, whatever the reference."""
