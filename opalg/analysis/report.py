"""The findings of ``check_operator``."""

import attrs

from ..arrays import Array
from ..values import brief


@attrs.frozen(eq=False)
class Check:
    """One claim of an operator or of a part of it.

    Attributes
    ----------
    claim : str
        ``"runs"``, ``"input untouched"``, ``"idempotent"``, ``"nearest"``, ``"averaged"``,
        ``"decrease"``, ``"symmetry"``, ``"monotone"``, ``"strong"``, ``"lipschitz"``,
        ``"gradient"``, ``"norm"`` or ``"adjoint"``.
    subject : str
        The operator or part.
    passed : bool or None
        None if there was nothing to test.
    detail : str
    counterexample : dict or None
        The points, by the names that ``detail`` uses for them.
    """

    claim: str
    subject: str
    passed: bool | None
    detail: str = ""
    counterexample: dict[str, Array] | None = None

    def __str__(self) -> str:
        verdict = {True: "ok", False: "FAILED", None: "skipped"}[self.passed]
        lines = [f"{verdict:8}{self.claim}" + (f": {self.detail}" if self.detail else "")]
        lines += [f"{'':10}{k} = {brief(v)}" for k, v in (self.counterexample or {}).items()]
        return "\n  ".join(lines)


@attrs.frozen(eq=False, repr=False)
class Report:
    """The outcome of ``check_operator``. It is true if it passed, and prints its findings.

    Attributes
    ----------
    checks : tuple of Check
    """

    checks: tuple[Check, ...]

    @property
    def passed(self) -> bool:
        """Whether no claim failed."""
        return all(check.passed is not False for check in self.checks)

    @property
    def counterexample(self) -> dict[str, Array] | None:
        """That of the first claim to fail."""
        return next((c.counterexample for c in self.checks if c.counterexample), None)

    def __bool__(self) -> bool:
        return self.passed

    def __repr__(self) -> str:
        lines, subject = [], None
        for check in self.checks:
            if check.subject != subject:
                lines.append(subject := check.subject)
            lines.append(f"  {check}")
        return "\n".join([*lines, "Passed." if self.passed else "Failed."])
