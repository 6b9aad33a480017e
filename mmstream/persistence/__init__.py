"""Checkpoints, and all that keeps a draw from being lost or counted twice."""
