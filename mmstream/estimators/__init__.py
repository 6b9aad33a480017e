"""Pure functions from statistics to an estimate, one family a file."""
