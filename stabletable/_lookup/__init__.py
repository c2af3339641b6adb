"""The compiled lookups: the shortcut, the charts and their splines."""
