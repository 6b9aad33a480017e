"""Several modes: add up those that chains are trapped in, and search for those that none has seen."""
