"""One thin module per algorithm."""
