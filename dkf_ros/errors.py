"""The ways in which input is turned down, or a run fails."""


class InputError(ValueError):
    """A scenario, recording or option that cannot be used. The text names cause and mend."""


class RefusedError(Exception):
    """One measurement or message that is not used. Whoever receives it counts it and goes on."""

    def __init__(self, cause: str, detail: str) -> None:
        """`cause` is one of a fixed few counter names, such as `not_finite`; `detail` is prose."""
        super().__init__(detail)
        self.cause = cause


class RunError(RuntimeError):
    """A run that failed for a reason other than its input."""
