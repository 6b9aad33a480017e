"""What a monitor shows and remembers, and when it looks."""
