"""The filter for several channels at once. docs/channels.md has its equations."""
