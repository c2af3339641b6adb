"""What a table holds, and its file."""
