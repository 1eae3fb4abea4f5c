"""Evaluate a small symbolic function at many points."""

import casadi

# From this many points, each operation is done on all of them at once. CasADi's own `map` calls
# the function for each, which costs as much as a hundred operations.
MANY = 24


def for_each_row(symbols: casadi.SX, outputs: casadi.SX, points: casadi.MX) -> casadi.MX:
    """The first output at all points, then the second, and so on. `points` has a row for each."""
    if not outputs.numel():
        return casadi.MX(0, 1)
    function = casadi.Function("shape", [symbols], [casadi.cse(casadi.densify(outputs))])
    if points.size1() < MANY:
        return casadi.vec(function.map(points.size1())(points.T).T)
    return casadi.vertcat(*_replay(function, casadi.horzsplit(points)))


def _replay(function: casadi.Function, inputs: list[casadi.MX]) -> list[casadi.MX]:
    """Run the instructions of a function on vectors."""
    work: dict[int, casadi.MX] = {}
    outputs: dict[int, casadi.MX] = {}
    for step in range(function.n_instructions()):
        code = function.instruction_id(step)
        sources, targets = function.instruction_input(step), function.instruction_output(step)
        if code == casadi.OP_OUTPUT:
            output = casadi.densify(work[sources[0]])
            outputs[targets[1]] = casadi.repmat(output, inputs[0].numel() // output.numel())
        elif code == casadi.OP_INPUT:
            work[targets[0]] = inputs[sources[1]]
        elif code == casadi.OP_CONST:
            work[targets[0]] = casadi.MX(function.instruction_constant(step))
        elif len(sources) == 1:
            work[targets[0]] = casadi.MX.unary(code, work[sources[0]])
        else:
            work[targets[0]] = casadi.MX.binary(code, *map(work.get, sources))
    return [outputs[index] for index in range(len(outputs))]
