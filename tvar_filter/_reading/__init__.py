"""Users' files as series. The command line and `read_series` share this reader.

sources (bytes, by their signature) -> text, workbook, arrays or sound -> table -> series.
The command line imports `options` for its help, so nothing heavy is imported here.
"""
