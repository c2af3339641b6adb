"""Users' files as series. The command line and `read_series` share this reader.

`sources` tells the format, whose own module makes a `Table`; `series` takes times and values from
that. The command line imports `options` for its help, so nothing heavy is imported here.
"""
