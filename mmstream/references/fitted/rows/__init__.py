"""Models of rows of whole numbers: spins, bits and categories."""
