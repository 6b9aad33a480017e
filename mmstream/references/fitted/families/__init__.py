"""The families of models, one a file."""
