"""Each peer is set up once, and returns a function from a situation to the first move."""

import warnings
from itertools import chain

import numpy as np
from scipy import sparse

from benchmarks.peers.problem import (
    CVS,
    DECAY,
    GAINS,
    HORIZON,
    LIMIT,
    MVS,
    RATE,
    ZONE,
    move_matrix,
)

TOLERANCE = 1e-6  # at OSQP's default of 1e-3 the first move is off by more than 1e-4 of range
SUMS = np.kron(np.tri(HORIZON), np.eye(MVS))


def condensed_osqp(weights):
    """Factored once and warm-started, with one free slack for each prediction."""
    import osqp

    moves, slacks = HORIZON * MVS, HORIZON * CVS
    rows = sparse.bmat([[move_matrix(), -sparse.eye(slacks)], [sparse.eye(moves), None], [SUMS, None]], "csc")
    hessian = sparse.diags(2 * np.append(np.tile(weights, HORIZON), np.ones(slacks)), format="csc")
    solver, ones = osqp.OSQP(), np.ones(rows.shape[0])
    settings = {"eps_abs": TOLERANCE, "eps_rel": TOLERANCE, "max_iter": 100_000, "verbose": False}
    solver.setup(hessian, np.zeros(moves + slacks), rows, -ones, ones, **settings)
    widths = np.repeat([ZONE, RATE, LIMIT], [slacks, moves, moves])

    def solve(situation):
        centres = -np.concatenate([situation.free, np.zeros(moves), np.tile(situation.inputs, HORIZON)])
        solver.update(l=centres - widths, u=centres + widths)
        return solver.solve(raise_error=True).x[:MVS]

    return solve


def warm_daqp(weights):
    """One workspace for the run, with its own soft rows. It keeps its active set; only bounds change."""
    import daqp

    moves, predictions, soft = HORIZON * MVS, HORIZON * CVS, 8
    widths = np.repeat([RATE, LIMIT, ZONE], [moves, moves, predictions])
    flags = np.repeat([0, soft], [2 * moves, predictions]).astype(np.intc)
    solver, rows = daqp.Model(), np.vstack([SUMS, move_matrix()])
    solver.setup(np.diag(np.tile(weights, HORIZON)), np.zeros(moves), rows, widths, -widths, flags)
    solver.settings = {"primal_tol": 1e-9}
    solver.soft_weights(rho_l=np.ones(len(widths)), rho_u=np.ones(len(widths)))

    def solve(situation):
        centres = -np.concatenate([np.zeros(moves), np.tile(situation.inputs, HORIZON), situation.free])
        solver.update(bupper=centres + widths, blower=centres - widths)
        x, _, outcome, _ = solver.solve()
        assert outcome > 0
        return x[:MVS]

    return solve


def cvxpy_osqp(weights):
    import cvxpy

    moves, slacks = cvxpy.Variable(HORIZON * MVS), cvxpy.Variable(HORIZON * CVS)
    free, inputs = cvxpy.Parameter(HORIZON * CVS), cvxpy.Parameter(HORIZON * MVS)
    cost = cvxpy.sum_squares(slacks) + np.tile(weights, HORIZON) @ cvxpy.square(moves)
    bounded = [(free + move_matrix() @ moves - slacks, ZONE), (moves, RATE), (inputs + SUMS @ moves, LIMIT)]
    limits = [side for term, width in bounded for side in (term <= width, term >= -width)]
    problem = cvxpy.Problem(cvxpy.Minimize(cost), limits)

    def solve(situation):
        free.value, inputs.value = situation.free, np.tile(situation.inputs, HORIZON)
        problem.solve(solver="OSQP", warm_start=True, eps_abs=TOLERANCE, eps_rel=TOLERANCE, max_iter=100_000)
        return moves.value[:MVS]

    return solve


def do_mpc(weights):
    """A discrete model whose inputs are the moves and the slacks, solved by IPOPT."""
    with warnings.catch_warnings(action="ignore"):  # of optional features
        import casadi
        import do_mpc as library

    model = library.model.Model("discrete")
    state, inputs = model.set_variable("_x", "x", (CVS * MVS, 1)), model.set_variable("_x", "u", (MVS, 1))
    disturbance = model.set_variable("_x", "d", (CVS, 1))
    move, slack = model.set_variable("_u", "du", (MVS, 1)), model.set_variable("_u", "s", (CVS, 1))
    after = DECAY.ravel() * state + ((1 - DECAY) * GAINS).ravel() * casadi.repmat(inputs + move, CVS, 1)
    for name, value in (("x", after), ("u", inputs + move), ("d", disturbance)):
        model.set_rhs(name, value)
    outputs = casadi.mtimes(casadi.sparsify(casadi.DM(np.kron(np.eye(CVS), np.ones(MVS)))), after)
    model.set_expression("y", outputs + disturbance - slack)
    model.set_expression("cost", casadi.sumsqr(slack) + casadi.dot(casadi.DM(weights), move**2))
    model.setup()

    mpc = library.controller.MPC(model)
    mpc.settings.n_horizon, mpc.settings.t_step, mpc.settings.use_terminal_bounds = HORIZON, 1.0, True
    mpc.settings.supress_ipopt_output()
    mpc.set_objective(lterm=model.aux["cost"], mterm=casadi.DM(0))
    mpc.set_rterm(du=0.0)
    for side, sign in (("lower", -1), ("upper", 1)):
        mpc.bounds[side, "_u", "du"], mpc.bounds[side, "_x", "u"] = sign * RATE, sign * LIMIT
        mpc.set_nl_cons(side, sign * model.aux["y"], ub=ZONE)
    mpc.setup()
    mpc.set_initial_guess()

    def solve(situation):
        start = np.concatenate([situation.state.ravel(), situation.inputs, situation.disturbance])
        return mpc.make_step(start).ravel()[:MVS]

    return solve


def gekko(weights):
    """The same equations, solved on this computer."""
    from gekko import GEKKO

    model = GEKKO(remote=False)
    moves = [model.Var(0, -RATE, RATE) for _ in range(HORIZON * MVS)]
    inputs = [model.Param(0) for _ in range(MVS)]
    starts, disturbance = (
        [[model.Param(0) for _ in range(MVS)] for _ in range(CVS)],
        [model.Param(0) for _ in range(CVS)],
    )
    levels, states = inputs, starts
    for sample in range(HORIZON):
        now = moves[sample * MVS : (sample + 1) * MVS]
        before, levels = levels, [model.Var(0, -LIMIT, LIMIT) for _ in range(MVS)]
        model.Equations([new == old + move for new, old, move in zip(levels, before, now, strict=True)])
        model.Minimize(sum(weight * move**2 for weight, move in zip(weights, now, strict=True)))
        previous, states = states, [[model.Var(0) for _ in range(MVS)] for _ in range(CVS)]
        for i in range(CVS):
            for j, (decay, gain) in enumerate(zip(DECAY[i], GAINS[i], strict=True)):
                model.Equation(states[i][j] == decay * previous[i][j] + (1 - decay) * gain * levels[j])
            model.Minimize((sum(states[i]) + disturbance[i] - model.Var(0, -ZONE, ZONE)) ** 2)
    model.options.IMODE, model.options.SOLVER = 3, 3

    def solve(situation):
        values = [*situation.inputs, *situation.state.ravel(), *situation.disturbance]
        for parameter, value in zip([*inputs, *chain(*starts), *disturbance], values, strict=True):
            parameter.value = value
        model.solve(disp=False)
        return np.array([move.value[0] for move in moves[:MVS]])

    return solve
