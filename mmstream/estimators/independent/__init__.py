"""Estimators for independent draws."""
