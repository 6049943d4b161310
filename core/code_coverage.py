"""How much of a C firmware's source a run reached, as the record keeps it."""

from pydantic import BaseModel, ConfigDict


class LineCoverage(BaseModel):
    model_config = ConfigDict(defer_build=True)

    number: int
    count: int = 0  # how often it ran
    branches: list[int] = []  # how often each way out of it was taken
    code: str = ""  # kept only if it is wanting

    @property
    def is_wanting(self) -> bool:
        return not (self.count and all(self.branches))


class FileCoverage(BaseModel):
    """What gcov counted in one source file."""

    model_config = ConfigDict(defer_build=True)

    file: str
    lines: list[LineCoverage] = []
