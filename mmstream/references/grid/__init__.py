"""Cells of a grid that were seen before, as a reference in a few continuous dimensions."""
