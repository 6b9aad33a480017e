"""What is kept for each draw: keys, the state table, the mass spectrum and the recapture table."""
