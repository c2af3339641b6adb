"""The loops over samples, compiled. docs/recovery.md has their equations."""
