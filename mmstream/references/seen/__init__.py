"""The states seen before, as a reference for any discrete target."""
