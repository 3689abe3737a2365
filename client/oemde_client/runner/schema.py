"""The keys of a study file and their types. The core checks the values that make up the problem."""

import re
import tomllib
from pathlib import Path, PurePath
from typing import Annotated, Any, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    field_validator,
    model_validator,
)

from oemde_client.runner import messages, text
from oemde_core import InvalidInputError
from oemde_core.algorithms import Settings

_Text = Annotated[str, Field(min_length=1, pattern=r"^[^\x00]*$")]
_Argument = Annotated[str, Field(pattern=r"^[^\x00]*$")]
_Command = Annotated[list[_Argument], Field(min_length=1)]
_Formula = Annotated[
    _Argument, BeforeValidator(lambda given: repr(given) if type(given) in (int, float) else given)
]
_MOST_COLUMNS = 100_000
_MOST_RESIDUAL_FORMULAS = 200


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, defer_build=True)


class ParameterTable(_Table):
    min: Any = None
    max: Any = None
    log: bool = False
    integer: bool = False
    choices: list[Any] | None = None
    step: Any = None
    start: Any = None
    when: str | None = None


class SimulationTable(_Table):
    command: _Command | None = None
    commands: Annotated[list[_Command], Field(min_length=1)] | None = None
    templates: list[_Text] = []
    files: list[_Text] = []
    links: list[_Text] = []
    environment: dict[str, _Argument] = {}
    stdin: _Text | None = None
    timeout_seconds: Annotated[float, Field(gt=0)] | None = None
    exit_codes: Annotated[list[Annotated[int, Field(ge=0, le=255)]], Field(min_length=1)] = [0]
    fail_if: list[_Text] = []
    require: list[_Text] = []
    retries: Annotated[int, Field(ge=0, le=100)] = 0
    decimal_comma: bool = False
    keep_folders: bool = False

    @field_validator("fail_if", "require", mode="before")
    @classmethod
    def _one_text_alone(cls, given: object) -> object:
        return [given] if isinstance(given, str) else given

    @field_validator("fail_if", "require")
    @classmethod
    def _are_on_one_line(cls, texts: list[str]) -> list[str]:
        if any(not given.strip() or "\n" in given or "\r" in given for given in texts):
            raise ValueError("each must be some text on one line")
        return texts

    @field_validator("environment", mode="before")
    @classmethod
    def _numbers_as_text(cls, given: object) -> object:
        if not isinstance(given, dict):
            return given
        for name in given:
            if not re.fullmatch(r"[^=\x00]+", name):
                raise ValueError(f"{name!r} cannot be the name of a variable")
        return {name: str(value) if type(value) in (int, float) else value for name, value in given.items()}

    @model_validator(mode="after")
    def _says_what_to_run(self) -> Self:
        if self.command is None and self.commands is None:
            raise ValueError("command is missing")
        if self.command and self.commands:
            raise ValueError("give command or commands, not both")
        return self


class _OutputTable(_Table):
    after: _Text | None = None
    regex: _Text | None = None
    file: _Text | None = None
    decimal_comma: bool | None = None

    @model_validator(mode="after")
    def _can_be_found(self) -> Self:
        if self.after is not None and (not self.after.strip() or "\n" in self.after):
            raise ValueError("after must be a label on one line")
        if self.file and (PurePath(self.file).is_absolute() or ".." in PurePath(self.file).parts):
            raise ValueError("file must lie in the evaluation's own folder, or evaluations would share it")
        try:
            re.compile(self.regex or "")
        except re.error as error:
            raise ValueError(f"regex is not valid: {error}") from None
        return self


class ColumnsTable(_OutputTable):
    columns: Annotated[dict[str, Any], Field(min_length=1)]
    which: Any = "last"
    until: _Argument | None = None
    skip: Annotated[int, Field(ge=0)] = 0
    rows: Annotated[int, Field(ge=1)] | None = None
    widths: list[Annotated[int, Field(ge=1, le=_MOST_COLUMNS)]] = []
    last_line_end: bool = True

    @field_validator("columns", mode="before")
    @classmethod
    def _headings_alone(cls, given: object) -> object:
        if not isinstance(given, list):
            return given
        if not all(isinstance(heading, str) for heading in given):
            raise ValueError("give each number a name, as in { x = 1, y = 2 }")
        return {heading: heading for heading in given}

    @model_validator(mode="after")
    def _has_its_columns(self) -> Self:
        for name, column in self.columns.items():
            is_heading = isinstance(column, str) and column.strip()
            if not is_heading and not (type(column) is int and 1 <= column <= _MOST_COLUMNS):
                raise ValueError(f"columns.{name} must be a heading in quotes, or a number counted from 1")
            if not is_heading and column > len(self.widths) > 0:
                raise ValueError(f"columns.{name} is {column}, but widths has only {len(self.widths)}")
        if self.until and "\n" in self.until:
            raise ValueError("until must be a label on one line")
        return self

    @model_validator(mode="after")
    def _finds_rows_in_one_way(self) -> Self:
        if self.which not in ("first", "last", "all") and not (type(self.which) is int and self.which >= 1):
            raise ValueError('which must be "first", "last", "all" or a number counted from 1')
        if "which" in self.model_fields_set and not self.after and (self.which != "all" or self.regex):
            raise ValueError("which picks among the tables below a heading, so it needs after")
        if self.regex:
            if others := sorted(self.model_fields_set & {"after", "until", "skip", "widths"}):
                raise ValueError(f"regex cannot go with {others[0]}")
            pattern = re.compile(self.regex)
            for name, group in self.columns.items():
                if group not in pattern.groupindex and group not in range(pattern.groups + 1):
                    raise ValueError(f"columns.{name} is {group!r}, but the regex has no such group")
        return self


class ReadingTable(_OutputTable):
    json_path: _Text | None = Field(None, alias="json")
    formula: _Formula | None = None

    @model_validator(mode="after")
    def _is_one_way(self) -> Self:
        if sum(way is not None for way in (self.after, self.regex, self.json_path, self.formula)) > 1:
            raise ValueError("give only one of after, regex, json and formula")
        if self.formula is not None and (self.file or self.decimal_comma is not None):
            raise ValueError(
                "a formula reads no file; use the name of a [metrics.NAME] or a [tables.NAME] in it"
            )
        if re.compile(self.regex or "").groups > 1:
            raise ValueError("regex must have one group, around the number; write others as (?:...)")
        return self


class ObjectiveTable(ReadingTable):
    goal: Any = "minimize"
    target: Any = None
    residuals: Annotated[list[_Formula], Field(min_length=1, max_length=_MOST_RESIDUAL_FORMULAS)] | None = (
        None
    )

    @field_validator("residuals", mode="before")
    @classmethod
    def _one_formula_alone(cls, given: object) -> object:
        return [given] if isinstance(given, str) else given

    @model_validator(mode="after")
    def _is_a_fit_or_not(self) -> Self:
        if self.residuals:
            if others := sorted(self.model_fields_set - {"residuals", "goal", "target"}):
                raise ValueError(f"residuals cannot go with {others[0].removesuffix('_path')}")
            if "goal" in self.model_fields_set and self.goal != "least_squares":
                raise ValueError('with residuals, the goal is "least_squares"; leave it out')
            self.goal = "least_squares"
        return self


class DataTable(_Table):
    file: _Text
    columns: dict[str, _Text] = {}
    decimal_comma: bool | None = None
    encoding: _Text | None = None


class MetricTable(ReadingTable):
    @model_validator(mode="after")
    def _says_where(self) -> Self:
        if not (self.after or self.regex or self.json_path or self.file or self.formula is not None):
            raise ValueError("say where the number is, with after, regex, json, file or formula")
        return self


class ConstraintTable(MetricTable):
    min: Any = None
    max: Any = None
    tolerance: Any = None


class NamedObjectiveTable(MetricTable):
    goal: Any = "minimize"
    threshold: Any = None


class StudyFile(_Table):
    name: str
    max_evaluations: Any
    seed: Any = None
    target: Any = None
    patience: Any = None
    noisy: bool = False
    max_consecutive_failures: Any = None
    algorithm: dict[str, Any] = {}
    schedule: str | None = None
    parameter_constraints: list[str] = []
    parameters: dict[str, ParameterTable]
    derived: dict[str, _Formula] = {}
    simulation: SimulationTable | None = None
    data: dict[str, DataTable] = {}
    tables: dict[str, ColumnsTable] = {}
    objective: ObjectiveTable = Field(default_factory=lambda: ObjectiveTable.model_validate({}))
    objectives: dict[str, NamedObjectiveTable] = {}
    constraints: dict[str, ConstraintTable] = {}
    metrics: dict[str, MetricTable] = {}

    @field_validator("algorithm", mode="before")
    @classmethod
    def _name_alone(cls, given: object) -> object:
        return {"name": given} if isinstance(given, str) else given


_HOMES: dict[str, Any] = {
    "at the top, before any [table]": StudyFile.model_fields,
    "in [simulation]": SimulationTable.model_fields,
    "in [objective]": ["goal", "after", "regex", "json", "formula", "residuals"],
    "in [algorithm]": Settings.__annotations__,
}


def read(path: Path) -> StudyFile:
    try:
        data = text.read_bytes(path)
        source = data.decode(text.encoding_of(data)).lstrip("\ufeff")
    except OSError as error:
        raise InvalidInputError(f"cannot read it: {error.strerror}") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise InvalidInputError(f"line {line} is not UTF-8; save the file as UTF-8") from None
    source = re.sub(r"\r+\n?", "\n", source)
    try:
        return StudyFile.model_validate(tomllib.loads(source))
    except tomllib.TOMLDecodeError as error:
        raise InvalidInputError(messages.of_syntax(str(error), source)) from None
    except ValidationError as error:
        raise InvalidInputError(messages.of_keys(error, StudyFile, _HOMES)) from None
