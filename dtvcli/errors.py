"""The two ways a user can be wrong: the call, or the data."""


class OptionError(ValueError):
    """An option is wrong whatever the image. The command line exits with status 2.

    `problem` completes a sentence that starts with the option's name, which Python spells ``max_iter`` and the
    command line ``--max-iter``.
    """

    def __init__(self, option: str, problem: str) -> None:
        super().__init__(option, problem)
        self.option, self.problem = option, problem

    def __str__(self) -> str:
        return f"{self.option} {self.problem}"


class DataError(ValueError):
    """One image or file cannot be used. The command line reports it, does the others and exits with status 1.

    The message is the cause as a lower-case clause; whoever knows the file's name puts it in front.
    """


def size_text(size: float) -> str:
    """A number of bytes as ``--max-memory`` takes it, rounded up."""
    return f"{-(-int(size) >> 20)}M"
