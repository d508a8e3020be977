"""ioh's real-valued suites, and which problems each really has. ioh crashes on some others."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from rro_ng.errors import InputError, unknown

MOST_DIMENSIONS = 1000
_MOST_INSTANCES = 2**31 - 1


class Suite(NamedTuple):
    """A family of benchmark problems, with the numbers that it allows."""

    name: str
    functions: range
    dimensions: Sequence[int]
    instances: range

    def problem(self, function: int, dimension: int, instance: int) -> Any:
        import ioh

        if self.name == "MA-BBOB":
            return ioh.problem.ManyAffine(instance, dimension)
        return ioh.get_problem(function, instance, dimension, ioh.ProblemClass[self.name])

    def function_id(self, number: int) -> int:
        """ioh's number. CEC2022's 1 to 12 are its 1001 to 1012, and MA-BBOB's one function is 0."""
        if self.name == "CEC2022" and number <= 12:
            return number + 1000
        return 0 if self.name == "MA-BBOB" and number == 1 else number

    def check(self, functions: list[int], dimensions: list[int], instances: list[int]) -> None:
        for what, chosen, allowed in (
            ("function", functions, self.functions),
            ("dimension", dimensions, self.dimensions),
            ("instance", instances, self.instances),
        ):
            for number in chosen:
                if number not in allowed:
                    span = isinstance(allowed, range) and len(allowed) > 1
                    listing = f"{allowed[0]} to {allowed[-1]}" if span else str(list(allowed))[1:-1]
                    raise InputError(f"{self.name} has no {what} {number}: it has {listing}")
        if 2 in dimensions and (hybrids := {1006, 1007, 1008}.intersection(functions)):
            raise InputError(
                f"CEC2022 does not define function {min(hybrids)} in 2 dimensions: "
                f"use 10 or 20, or leave out functions 6 to 8"
            )


_SIZES = range(2, MOST_DIMENSIONS + 1)
_INSTANCES = range(1, _MOST_INSTANCES // 10_000)
SUITES = {
    suite.name: suite
    for suite in (
        Suite("BBOB", range(1, 25), _SIZES, _INSTANCES),
        Suite("SBOX", range(1, 25), _SIZES, _INSTANCES),
        Suite("CEC2022", range(1001, 1013), (2, 10, 20), range(1, 2)),
        Suite("MA-BBOB", range(1), _SIZES, _INSTANCES),
    )
}


def find_suite(name: str) -> Suite:
    for suite in SUITES.values():
        if name.upper().replace("-", "").replace("_", "") == suite.name.replace("-", ""):
            return suite
    raise unknown("suite", name, SUITES)
