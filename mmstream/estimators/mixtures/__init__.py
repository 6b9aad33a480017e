"""Totals of a mixture's components."""
