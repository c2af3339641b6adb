"""From the integral to a table's file, and the `build-tables` command."""
