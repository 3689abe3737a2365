"""Which of a file's columns holds what."""

from collections.abc import Mapping, Sequence

from oemde_client.tables import cells, columns
from oemde_client.tables.columns import METRIC, PARAMETER
from oemde_client.tables.decoding import check_decoded
from oemde_core import InvalidInputError, checks
from oemde_core.problem import Problem

_RESULT = ("value", "failure", "state", columns.EXCLUDED)


class Layout:
    """Roles are `params.NAME`, `metrics.NAME`, `value`, `failure`, `state` and `excluded_because`."""

    def __init__(self, problem: Problem, renamed: Mapping[str, str]) -> None:
        self.parameters = [PARAMETER + name for name in columns.parameter_names(problem.space)]
        pairs = zip(self.parameters, problem.space.parameters, strict=True)
        self._required = [role for role, parameter in pairs if parameter.when is None]
        constrained = [METRIC + name for name in (*problem.objectives, *problem.constraints)]
        # For each role, the headings that it goes by. An earlier role has the first pick.
        self._headings = {role: [role, role.partition(".")[2]] for role in (*self.parameters, *constrained)}
        self._headings |= {role: [role] for role in _RESULT}
        if problem.is_fit:
            self._headings[columns.RESIDUALS] = [columns.RESIDUALS]
        self._renamed = {self._role(name): [heading] for name, heading in renamed.items()}
        self._headings = self._renamed | {r: h for r, h in self._headings.items() if r not in self._renamed}
        self._known = {cells.folded(heading) for headings in self._headings.values() for heading in headings}

    def _role(self, name: str) -> str:
        for role in (name, PARAMETER + name, METRIC + name):
            if role in self._headings or name.startswith(METRIC):
                return role
        known = [role.removeprefix(PARAMETER) for role in self._headings]
        raise InvalidInputError(
            f"--column takes a parameter, value, failure or metrics.NAME before the =, got {name!r}"
            + checks.suggestion(name, known)
        )

    def likeness(self, row: Sequence[str]) -> int:
        """How much a row looks like the header."""
        return len(self._known.intersection(map(cells.folded, row)))

    def match(self, header: Sequence[str], *, complete: bool = True) -> dict[str, int]:
        """The position of each role that is there. With `complete`, every renamed one must be."""
        found: dict[str, int] = {}
        for spelling in (str, cells.folded):  # exact first, since r and R may be two parameters
            free: dict[str, list[int]] = {}
            for index in sorted(set(range(len(header))) - set(found.values())):
                free.setdefault(spelling(header[index]), []).append(index)
            for role, headings in self._headings.items():
                heading = next((h for h in map(spelling, headings) if h in free), None)
                if heading is not None and role not in found:
                    found[role], *others = free.pop(heading)
                    if others:
                        raise InvalidInputError(f"two columns are named {heading!r}; remove or rename one")
        for index, heading in enumerate(header):
            if heading.casefold().startswith(METRIC) and index not in found.values():
                check_decoded(heading)
                if found.setdefault(METRIC + heading[len(METRIC) :], index) != index:
                    raise InvalidInputError(f"two columns hold {heading!r}; remove or rename one")
        for role in (*(self._renamed if complete else ()), *self._required):
            if role not in found:
                raise self.lacking(role, [h for i, h in enumerate(header) if i not in found.values()])
        return found

    def lacking(self, role: str, unused: Sequence[str]) -> InvalidInputError:
        for heading in unused:
            check_decoded(heading)
        name = self._headings[role][-1]
        others = f" (not used: {checks.shown(list(map(str, unused)))})" if unused else ""
        fix = f"name it with --column {role.removeprefix(PARAMETER)}=HEADING"
        if role in ("value", columns.RESIDUALS):
            fix += ", or use --missing queue for points to try"
        return InvalidInputError(f"there is no column {name!r}{others}; {fix}")
