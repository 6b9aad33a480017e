"""The integral of a prior that is not normalised, and its edges."""
