"""The error for a file that can be read in two ways."""

from jmoead.errors import InputError


class AmbiguousError(InputError):
    """A refusal whose remedy is one of `jmoead score`'s flags, which not every caller offers.

    Attributes:
        cause: The message without that remedy.
    """

    def __init__(self, cause: str, remedy: str = "") -> None:
        super().__init__(f"{cause}; {remedy}" if remedy else cause)
        self.cause = cause
