"""The particle filters over one record of raw addresses."""
