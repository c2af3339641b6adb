"""What a table holds, its file, and where files are found."""
