"""An error that one option settles."""

from metanet._errors import InputError


class RemediableError(InputError):
    """Reading would go on with ``option`` set to ``value``. The guesser takes that remedy, and says so."""

    def __init__(self, problem: str, advice: str, option: str, value: str) -> None:
        super().__init__(problem, advice, option, value)
        self.problem, self.advice, self.option, self.value = problem, advice, option, value

    def __str__(self) -> str:
        return f"{self.problem} {self.advice}"
