"""The public models, and how stored ones are opened."""
