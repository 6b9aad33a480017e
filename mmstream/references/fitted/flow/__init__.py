"""The parts of the autoregressive family. Arrays here are (coordinate, point), in single precision."""
