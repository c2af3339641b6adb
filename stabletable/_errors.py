"""The package's own error."""


class TableError(ValueError):
    """A table is missing, damaged, foreign or too new, or cannot be built."""


class ForeignFileError(TableError):
    """The file may be of value to someone, so a build does not replace it unasked."""

    def __init__(self, fact: str, remedy: str) -> None:
        super().__init__(fact, remedy)
        self.fact = fact

    def __str__(self) -> str:
        return "; ".join(self.args)
