"""Distributions of log Z under the Gamma model of B. J. Braams, arXiv:2603.13207, Part 2."""
