"""The client's one error."""

from typing import Any


class ServiceError(Exception):
    """A request failed. `problem` is the service's problem document, or one made in its likeness."""

    def __init__(self, problem: dict[str, Any]) -> None:
        super().__init__(problem)
        self.problem = problem
        self.status: int | None = problem.get("status")  # None if there was no answer
        self.code: str = problem["code"]

    def __str__(self) -> str:
        return f"{self.code}: {self.problem.get('detail')}"
