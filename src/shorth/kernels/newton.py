"""Maximum likelihood by Newton's method, for every family."""

import math

import numpy as np

from shorth.arrays import Floats, Ints
from shorth.kernels import problem as code
from shorth.kernels.jit import in_place, kernel
from shorth.kernels.likelihood import evaluate, is_canonical
from shorth.kernels.linalg import add_product, cholesky, cross_product, gram, solve
from shorth.kernels.problem import Problem, Work, workspace

# Bounds on the Newton decrement. The last step is taken without being evaluated, and
# under a canonical link it squares the error. Other links converge only linearly.
FINAL, SEARCH, LINEAR = 1e-7, 1e-4, 1e-7
LEAST_EXTRA = -23.0  # a dispersion this small is the undispersed family
LEAST_EXCESS = -9.0  # unless it adds more than e to this power to a huge count's relative variance
MAX_STEPS = 200


@in_place
def predict(problem: Problem, cols: Ints, k: int, theta: Floats, eta: Floats) -> None:
    """Fill the linear predictor."""
    for i in range(eta.size):
        eta[i] = problem.offset[i]
    add_product(problem.xt, cols, k, theta, eta)


@in_place
def _least_extra(problem: Problem) -> float:
    """The log dispersion at which the search stops."""
    largest = 1.0
    if problem.family == code.NEGATIVE_BINOMIAL:
        for i in range(problem.y.size):
            largest = max(largest, problem.y[i])
    return min(LEAST_EXTRA, LEAST_EXCESS - math.log(largest))


@in_place
def _dispersion_step(
    problem: Problem, cols: Ints, k: int, extra: float, loss: float, work: Work
) -> tuple[float, float]:
    """Widen `work.step` to the log dispersion. Returns that step and its share of the decrement."""
    h = 1e-3
    up = evaluate(problem, work.eta, extra + h, work.cross, work.spare)
    down = evaluate(problem, work.eta, extra - h, work.score, work.spare)
    for i in range(work.cross.size):
        work.cross[i] = (work.score[i] - work.cross[i]) / (2 * h)
    cross_product(problem.xt, cols, k, work.cross, work.lean)
    slope = (down - up) / (2 * h)
    for j in range(k):
        slope -= work.lean[j] * work.step[j]
    curve = (up - 2 * loss + down) / h**2 - solve(work.factor, k, work.lean)
    move = max(slope / max(curve, abs(slope) / 1.5, 1e-300), _least_extra(problem) - extra)
    for j in range(k):
        work.step[j] -= move * work.lean[j]
    # Below this the slope is rounding error in the differences.
    return move, move * slope if abs(slope) > 1e-11 * (abs(loss) + 1e3) else 0.0


@in_place
def _still_moving(problem: Problem, cols: Ints, k: int, work: Work) -> bool:
    """Whether a step that gains nothing still moves some row far: the mark of separation."""
    for j in range(k):
        work.lean[cols[j]] = work.step[j]
    for i in range(work.spare.size):
        work.spare[i] = 0.0
    add_product(problem.xt, cols, k, work.lean, work.spare)
    far = 0
    for i in range(work.spare.size):
        far += abs(work.spare[i]) > 0.05
    return far > 0


@in_place
def newton(
    problem: Problem, cols: Ints, k: int, theta: Floats, work: Work, tolerance: float
) -> tuple[float, int]:
    """Minimise the loss plus the ridge penalty over `cols[:k]`, from and into `theta`.

    Returns the minimum and a status. The information's factor is left in `work.factor`.
    """
    p, n = problem.xt.shape
    free_extra = problem.kind.shaped and problem.known == 0
    bound = tolerance if is_canonical(problem) else tolerance * LINEAR
    best = math.inf
    damped = not (is_canonical(problem) or problem.kind.survival)
    for step in range(MAX_STEPS * (1 + damped)):
        predict(problem, cols, k, theta, work.eta)
        unpenalised = loss = evaluate(problem, work.eta, theta[p], work.score, work.weight)
        for j in range(k):
            loss += work.ridge[cols[j]] * theta[cols[j]] ** 2 / 2
        if not (loss < math.inf and loss <= best + 1e-11 * (abs(best) + 1)):
            if best == math.inf:
                break
            for j in range(p + 1):
                theta[j] = (theta[j] + work.previous[j]) / 2
            continue
        gained, best = best - loss, loss
        cross_product(problem.xt, cols, k, work.score, work.step)
        gram(problem.xt, cols, k, work.weight, work.factor)
        for j in range(k):
            work.step[j] -= work.ridge[cols[j]] * theta[cols[j]]
            work.factor[j, j] += work.ridge[cols[j]]
        cholesky(work.factor, k)
        decrement = solve(work.factor, k, work.step)
        for j in range(p + 1):
            work.previous[j] = theta[j]
        if free_extra:
            move, share = _dispersion_step(problem, cols, k, theta[p], unpenalised, work)
            theta[p] += move
            decrement += share
        for j in range(k):
            theta[cols[j]] += work.step[j]
        if step >= MAX_STEPS:  # the expected information can overshoot to and fro
            for j in range(p + 1):
                theta[j] = (theta[j] + work.previous[j]) / 2
        scale = 2 * loss / n if problem.kind.scaled else 1.0
        stalled = gained <= 1e-15 * abs(loss) and (decrement <= 1e-6 * scale or scale < 1e-20)
        if decrement <= bound * scale or stalled:
            checked = tolerance <= FINAL and not problem.kind.scaled
            separated = checked and _still_moving(problem, cols, k, work)
            return loss - decrement / 2, code.SEPARATED if separated else code.CONVERGED
    return best, code.FAILED


@in_place
def _link_of_response(problem: Problem, y: float, m: float) -> float:
    """A rough linear predictor for one row, from its response alone."""
    if problem.kind.survival:
        return y
    if problem.kind.has_trials:
        y = (y + 0.5) / (m + 1)
    elif not problem.kind.scaled:
        y += 0.1
    if problem.link == code.IDENTITY:
        return y
    if problem.link == code.INVERSE:
        return 1 / y if y != 0 else 1.0
    if problem.link == code.LOG:
        return math.log(max(y, 1e-10))
    if problem.link == code.CLOGLOG:
        return math.log(-math.log(1 - y))
    return math.log(y / (1 - y)) / (1.0 if problem.link == code.LOGIT else 1.7)


@in_place
def cold_start(problem: Problem, cols: Ints, k: int, theta: Floats, work: Work) -> None:
    """Starting values: weighted least squares on the transformed response."""
    p, n = problem.xt.shape
    for j in range(p):
        theta[j] = 0.0
    theta[p] = math.log(problem.known) if problem.known > 0 else -1.0
    for i in range(n):
        work.eta[i] = _link_of_response(problem, problem.y[i], problem.m[i])
    evaluate(problem, work.eta, theta[p], work.score, work.weight)
    survival = problem.kind.survival
    average = 0.0
    for i in range(n):
        if survival:
            work.weight[i] = problem.w[i]
        work.score[i] = work.weight[i] * (work.eta[i] - problem.offset[i])
        average += work.eta[i] / n
    cross_product(problem.xt, cols, k, work.score, work.step)
    gram(problem.xt, cols, k, work.weight, work.factor)
    for j in range(k):
        work.factor[j, j] += work.ridge[cols[j]]
    cholesky(work.factor, k)
    solve(work.factor, k, work.step)
    for j in range(k):
        theta[cols[j]] = work.step[j]
    predict(problem, cols, k, theta, work.eta)
    if survival and problem.known == 0:
        squares = 1e-12
        for i in range(n):
            squares += (problem.y[i] - work.eta[i]) ** 2 / n
        theta[p] = math.log(squares) / 2
    if not evaluate(problem, work.eta, theta[p], work.score, work.weight) < math.inf:
        for j in range(p):  # outside the link's range: start from a constant instead
            theta[j] = average if j == 0 else 0.0


@kernel
def fit_columns(problem: Problem, cols: Ints, ridge: Floats) -> tuple[Floats, float, int]:
    """Fit the listed columns from a cold start. Returns theta, the loss and a status."""
    p, n = problem.xt.shape
    work, theta = workspace(n, p, cols.size), np.zeros(p + 1)
    for j in range(p):
        work.ridge[j] = ridge[j]
    cold_start(problem, cols, cols.size, theta, work)
    loss, status = newton(problem, cols, cols.size, theta, work, FINAL)
    return theta, loss, status
