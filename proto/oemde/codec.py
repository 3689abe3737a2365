"""The messages that travel both ways: a problem, and a parameter's value."""

from collections.abc import Mapping
from dataclasses import asdict
from enum import StrEnum
from typing import Any, Generic, TypeVar

import numpy as np

from oemde.v1 import optimizer_pb2 as pb
from oemde_core import (
    Choice,
    Constraint,
    Determination,
    EvaluationState,
    Fit,
    FittedParameter,
    Integer,
    InvalidInputError,
    Real,
    Receipt,
    RevisionAction,
    StopReason,
    checks,
)
from oemde_core.arrays import Vector
from oemde_core.objectives import Objective
from oemde_core.parameters import Parameter, Value
from oemde_core.problem import Goal, Problem
from oemde_core.space import Space
from oemde_core.status import SessionState

_Member = TypeVar("_Member", bound=StrEnum)


class _EnumCodec(Generic[_Member]):
    """Pairs a Python enum with the protobuf enum that has the same names after a prefix."""

    def __init__(self, members: type[_Member], message: Any, prefix: str) -> None:
        self.encode: dict[_Member | None, Any] = {m: message.Value(f"{prefix}_{m.name}") for m in members}
        self.decode: dict[int, _Member] = {self.encode[member]: member for member in members}
        self.encode[None] = 0


RECEIPTS = _EnumCodec(Receipt, pb.Receipt, "RECEIPT")
_STOP_REASONS = _EnumCodec(StopReason, pb.StopReason, "STOP_REASON")
SESSION_STATES = _EnumCodec(SessionState, pb.SessionState, "SESSION_STATE")
REVISION_ACTIONS = _EnumCodec(RevisionAction, pb.RevisionAction, "REVISION_ACTION")
EVALUATION_STATES = _EnumCodec(EvaluationState, pb.EvaluationState, "EVALUATION_STATE")
_DETERMINATIONS = _EnumCodec(Determination, pb.Determination, "DETERMINATION")
_GOALS: dict[int, Goal] = {pb.GOAL_MAXIMIZE: "maximize", pb.GOAL_LEAST_SQUARES: "least_squares"}


def stop_fields(reason: StopReason | None) -> dict[str, Any]:
    """A client of release 0.1.0 works on until `stop_reason` is one that it knows."""
    known = StopReason.BUDGET if reason is StopReason.STALLED else reason
    return {"stop_reason": _STOP_REASONS.encode[known], "exact_stop_reason": _STOP_REASONS.encode[reason]}


def decode_stop_reason(message: pb.Session | pb.AskResponse) -> StopReason | None:
    reasons = _STOP_REASONS.decode
    return reasons.get(message.exact_stop_reason) or reasons.get(message.stop_reason)


def optional(message: Any, field: str) -> Any:
    """A field that can be absent, as None when it is."""
    return getattr(message, field) if message.HasField(field) else None


def encode_value(value: Value) -> pb.ParameterValue:
    if isinstance(value, bool):
        return pb.ParameterValue(flag=value)
    if isinstance(value, int):
        return pb.ParameterValue(integer=value)
    return pb.ParameterValue(text=value) if isinstance(value, str) else pb.ParameterValue(real=value)


def decode_value(message: pb.ParameterValue) -> Value:
    field = message.WhichOneof("value")
    if field is None:
        raise InvalidInputError("a value must set one of real, integer, text and flag")
    value: Value = getattr(message, field)
    return value


def vector_fields(residuals: Vector | None, columns: Mapping[str, Vector] | None) -> dict[str, Any]:
    """Those of a result, a given point or an evaluation."""
    fields: dict[str, Any] = {} if residuals is None else {"residuals": pb.Numbers(values=residuals.tolist())}
    if columns:
        fields["columns"] = {name: pb.Numbers(values=column.tolist()) for name, column in columns.items()}
    return fields


def decode_vectors(
    message: pb.Result | pb.GivenPoint | pb.Evaluation,
) -> tuple[Vector | None, dict[str, Vector]]:
    def array(numbers: pb.Numbers) -> Vector:
        return np.fromiter(numbers.values, np.float64, len(numbers.values))

    residuals = array(message.residuals) if message.HasField("residuals") else None
    return residuals, {name: array(message.columns[name]) for name in sorted(message.columns)}


def encode_fit(fit: Fit) -> pb.Fit:
    return pb.Fit(
        parameters=[
            pb.FittedParameter(**asdict(each) | {"determination": _DETERMINATIONS.encode[each.determination]})
            for each in fit.parameters
        ],
        correlations=[pb.Numbers(values=row) for row in fit.correlations.tolist()],
        residual_count=fit.residual_count,
        degrees_of_freedom=fit.degrees_of_freedom,
        residual_deviation=fit.residual_deviation,
        warnings=fit.warnings,
    )


def decode_fit(message: pb.Fit) -> Fit:
    return Fit(
        parameters=[
            FittedParameter(
                each.name,
                each.value,
                _DETERMINATIONS.decode[each.determination],
                *(optional(each, field) for field in ("standard_error", "low", "high")),
            )
            for each in message.parameters
        ],
        correlations=np.array([list(row.values) for row in message.correlations], np.float64),
        residual_count=message.residual_count,
        degrees_of_freedom=message.degrees_of_freedom,
        residual_deviation=optional(message, "residual_deviation"),
        warnings=list(message.warnings),
    )


def encode_problem(problem: Problem) -> pb.Problem:
    space = problem.space
    names = space.names or [""] * len(space)
    return pb.Problem(
        parameters=[_encode_parameter(name, p) for name, p in zip(names, space.parameters, strict=True)],
        objective=pb.Objective(goal=_encode_goal(problem.goal), target=problem.target),
        objectives=[
            pb.NamedObjective(name=name, goal=_encode_goal(each.goal), threshold=each.threshold)
            for name, each in problem.objectives.items()
        ],
        constraints=[pb.Constraint(metric=metric, **asdict(c)) for metric, c in problem.constraints.items()],
        algorithm=pb.Algorithm(name=problem.algorithm or "", **problem.settings),
        seed=problem.seed,
        noisy=problem.noisy,
        patience=problem.patience,
        parameter_constraints=problem.parameter_constraints,
        definitions=problem.definitions,
    )


def decode_problem(message: pb.Problem) -> Problem:
    goal = _decode_goal("objective.goal", message.objective.goal)
    constraints = {}
    for constraint in message.constraints:
        with checks.within(f"constraints.{checks.label('constraints: metric', constraint.metric)}"):
            if constraint.metric in constraints:
                raise InvalidInputError("the metric is constrained twice; give min and max together")
            limits = {field: optional(constraint, field) for field in ("min", "max", "tolerance")}
            constraints[constraint.metric] = Constraint(**limits)
    settings = {field.name: value for field, value in message.algorithm.ListFields()}
    if "schemes" in settings:
        settings["schemes"] = tuple(settings["schemes"])
    return Problem(
        _decode_space(message),
        goal=goal,
        objectives=_decode_objectives(message),
        target=optional(message.objective, "target"),
        patience=optional(message, "patience"),
        constraints=constraints,
        algorithm=settings.pop("name", None),
        settings=settings,
        seed=optional(message, "seed"),
        noisy=message.noisy,
        parameter_constraints=tuple(message.parameter_constraints),
        definitions=dict(message.definitions),
    )


def _encode_goal(goal: Goal) -> Any:
    return pb.Goal.Value(f"GOAL_{goal.upper()}")


def _decode_goal(field: str, goal: int) -> Any:
    if goal not in pb.Goal.values():
        raise InvalidInputError(f"{field} must be a value of Goal, got {goal}")
    return _GOALS.get(goal, "minimize")


def _decode_objectives(message: pb.Problem) -> dict[str, Objective]:
    objectives = {}
    for each in message.objectives:
        with checks.within(f"objectives.{checks.label('objectives: name', each.name)}"):
            if each.name in objectives:
                raise InvalidInputError("duplicate name; each objective needs its own")
            objectives[each.name] = Objective(_decode_goal("goal", each.goal), optional(each, "threshold"))
    return objectives


def _encode_parameter(name: str, parameter: Parameter) -> pb.Parameter:
    fields = parameter.fields()
    when = fields.pop("when", None)
    if isinstance(parameter, Real):
        return pb.Parameter(name=name, when=when, real=pb.RealRange(**fields))
    if isinstance(parameter, Integer):
        return pb.Parameter(name=name, when=when, integer=pb.IntegerRange(**fields))
    start = None if parameter.start is None else encode_value(parameter.start)
    choice = pb.ChoiceList(values=map(encode_value, parameter.values), start=start)
    return pb.Parameter(name=name, when=when, choice=choice)


def _decode_space(message: pb.Problem) -> Space:
    named = any(parameter.name for parameter in message.parameters)
    parameters: dict[str, Parameter] = {}
    for index, parameter in enumerate(message.parameters):
        name = checks.label(f"parameters[{index}].name", parameter.name, required=False)
        with checks.within(f"parameters.{name}" if name else f"parameters[{index}]"):
            if named and not name:
                raise InvalidInputError("name is empty; name all parameters or none")
            if name in parameters:
                raise InvalidInputError("duplicate name; each parameter needs its own")
            parameters[name or str(index)] = _decode_parameter(parameter)
    return Space(parameters if named else parameters.values())


def _decode_parameter(message: pb.Parameter) -> Parameter:
    when = optional(message, "when")
    match message.WhichOneof("domain"):
        case "real":
            return Real(**_range_fields(message.real), when=when)
        case "integer":
            return Integer(**_range_fields(message.integer), when=when)
        case "choice":
            start = decode_value(message.choice.start) if message.choice.HasField("start") else None
            return Choice(map(decode_value, message.choice.values), start=start, when=when)
    raise InvalidInputError("set one of real, integer and choice")


def _range_fields(message: pb.RealRange | pb.IntegerRange) -> dict[str, Any]:
    return {"min": message.min, "max": message.max, **{f.name: value for f, value in message.ListFields()}}
