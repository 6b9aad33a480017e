"""A normalised model, fitted to other draws than those it is scored on."""
