"""The fields of the case in a MATPOWER .m file."""

from pyomo_orpd.errors import CaseError
from pyomo_orpd.formats.matlab.interpreter import Evaluation, Library, interpret, refusal
from pyomo_orpd.formats.matlab.values import Budget, Struct, Value, scalar
from pyomo_orpd.formats.matlab.workspace import OtherFiles
from pyomo_orpd.formats.matpower.columns import DCLINE_INDEX, INDEX_FUNCTIONS

# What a function in format 1 returns, in order.
_SEPARATE_TABLES = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")


def _matrices(numbers: dict[str, int]) -> dict[str, Value]:
    return {name: scalar(number) for name, number in numbers.items()}


_LIBRARY = Library(
    functions={
        **{name: [*_matrices(numbers).values()] for name, numbers in INDEX_FUNCTIONS.items()},
        "idx_dcline": [_matrices(DCLINE_INDEX)],
    },
    scripts={
        "define_constants": _matrices(
            {name: n for numbers in INDEX_FUNCTIONS.values() for name, n in numbers.items()}
        )
    },
)


def evaluate_m(
    text: str, others: OtherFiles | None = None, budget: Budget | None = None
) -> Evaluation:
    return interpret(text, _LIBRARY, others, budget)


def case_of(evaluation: Evaluation) -> Struct:
    outputs, variables = evaluation
    if not outputs:
        return case_among(variables)
    if outputs[0] not in variables:
        raise refusal(f"the function returns {outputs[0]}, but never sets it")
    if isinstance(variables[outputs[0]], dict):
        return variables[outputs[0]]
    pairs = zip(_SEPARATE_TABLES, outputs, strict=False)
    return {field: variables[name] for field, name in pairs if name in variables}


def case_among(variables: Struct) -> Struct:
    """The case among the variables of a script or a .mat file: a struct, or separate tables."""
    structs = {name: value for name, value in variables.items() if isinstance(value, dict)}
    cases = ["mpc"] if "mpc" in structs else [name for name in structs if "bus" in structs[name]]
    if len(cases) > 1:
        raise CaseError(f"both {cases[0]} and {cases[1]} are cases; call the one to read mpc")
    if cases:
        return structs[cases[0]]
    known = (*_SEPARATE_TABLES, "version", "dcline", "dclinecost", "bus_name", "A", "N")
    return {name: value for name, value in variables.items() if name in known}
