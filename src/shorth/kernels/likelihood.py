"""Each family's loss (minus the log-likelihood, less constants), score and information."""

import math

from shorth.arrays import Floats
from shorth.kernels import problem as code
from shorth.kernels.elementary import exp, log1p_unit
from shorth.kernels.jit import in_place
from shorth.kernels.problem import Problem

SQRT_2PI = math.sqrt(2 * math.pi)
# From here on, a negative binomial's terms of size y log y would round away its dispersion's.
LARGE_COUNT = 1e4
Row = tuple[float, float, float]


@in_place
def inverse_link(link: int, eta: float) -> Row:
    """The mean, one minus the mean, and the mean's derivative."""
    if link == code.IDENTITY:
        return eta, 1 - eta, 1.0
    if link == code.LOG:
        mu = math.exp(max(eta, -300.0))
        return mu, 1 - mu, mu
    if link == code.INVERSE:
        return 1 / eta, 1 - 1 / eta, -1 / (eta * eta)
    if link == code.LOGIT:
        odds = math.exp(min(max(eta, -300.0), 300.0))
        return odds / (1 + odds), 1 / (1 + odds), odds / (1 + odds) ** 2
    if link == code.PROBIT:
        z = min(max(eta, -25.0), 25.0) / math.sqrt(2)
        return math.erfc(-z) / 2, math.erfc(z) / 2, math.exp(-z * z) / SQRT_2PI
    hazard = math.exp(min(max(eta, -300.0), 5.7))
    return -math.expm1(-hazard), math.exp(-hazard), hazard * math.exp(-hazard)


@in_place
def log_rising(count: float, a: float) -> float:
    """log[a (a + 1) ... (a + count - 1) / a^count], without cancellation for large a."""
    if a < 100:
        return math.lgamma(a + count) - math.lgamma(a) - count * math.log(a)
    b = a + count
    stirling = (1 / b - 1 / a) / 12 - (1 / b**3 - 1 / a**3) / 360
    return (b - 0.5) * math.log1p(count / a) - count + stirling


@in_place
def _stirling_error(z: float) -> float:
    """log Γ(z), less Stirling's approximation to it."""
    if z < 100:
        return math.lgamma(z) - (z - 0.5) * math.log(z) + z - math.log(SQRT_2PI)
    return (1 - 1 / (30 * z * z)) / (12 * z)


@in_place
def _below_tangent(ratio: float, gap: float) -> float:
    """ratio - 1 - log(ratio). Near 1 it needs `gap`, which is ratio - 1 with all its digits."""
    if abs(gap) > 0.01:
        return gap - math.log(ratio)
    s = gap / (2 + gap)  # log(ratio) is 2 artanh(s)
    return s * gap - 2 * s**3 * (1 / 3 + s * s * (1 / 5 + s * s / 7))


@in_place
def _large_count_loss(y: float, mu: float, kappa: float) -> float:
    """A negative binomial row's loss, measured from a mean of y, which takes off a constant.

    That is half the deviance, as two terms that cannot cancel, plus what κ adds at that mean.
    """
    ratio, gap = (y + kappa) / (mu + kappa), (y - mu) / (mu + kappa)
    of_kappa = kappa * _below_tangent(ratio, gap)
    of_count = y * _below_tangent(ratio * (mu / y), -gap * (kappa / y))
    at_mean = math.log1p(y / kappa) / 2 + _stirling_error(kappa) - _stirling_error(y + kappa)
    return of_kappa + of_count + at_mean


@in_place
def beta_binomial_loss(link: int, eta: float, y: float, m: float, theta: float) -> float:
    """One beta-binomial row's loss."""
    mu, rest, _ = inverse_link(link, eta)
    rising = log_rising(y, mu / theta) + log_rising(m - y, rest / theta) - log_rising(m, 1 / theta)
    return -(rising + y * math.log(mu) + (m - y) * math.log(rest))


@in_place
def _survival_row(family: int, eta: float, log_time: float, event: float, sigma: float) -> Row:
    z = (log_time - eta) / sigma
    if family == code.WEIBULL:
        hazard = math.exp(z)
        loss, slope, curve = hazard - event * z, hazard - event, hazard
    elif family == code.LOGLOGISTIC:
        below, _, density = inverse_link(code.LOGIT, z)
        loss = (1 + event) * (max(z, 0.0) + math.log1p(math.exp(-abs(z)))) - event * z
        slope, curve = (1 + event) * below - event, (1 + event) * density
    elif event > 0:
        loss, slope, curve = z * z / 2, z, 1.0
    elif z > 25:
        loss, slope, curve = z * z / 2 + math.log((z + 1 / z) * SQRT_2PI), z + 1 / z, 1.0
    else:
        below, above, density = inverse_link(code.PROBIT, z)
        slope = density / above
        loss, curve = -math.log1p(-below) if z < 0 else -math.log(above), slope * (slope - z)
    return loss + event * math.log(sigma), slope / sigma, curve / sigma**2


@in_place
def _window_row(family: int, eta: float, log_time: float, width: float, sigma: float) -> Row:
    """A time that lies within `width` before `log_time`."""
    hazard = _survival_row(family, eta, log_time, 0.0, sigma)[0]
    last, last_slope, _ = _survival_row(family, eta, log_time, 1.0, sigma)
    before, first, first_slope = 0.0, 1e300, 0.0
    if width < code.LONG_AGO:
        before = _survival_row(family, eta, log_time - width, 0.0, sigma)[0]
        first, first_slope, _ = _survival_row(family, eta, log_time - width, 1.0, sigma)
    loss = before - math.log(max(-math.expm1(before - hazard), 1e-300))
    constant = SQRT_2PI if family == code.LOGNORMAL else 1.0  # which a density's loss leaves out
    leaving, entering = math.exp(loss - first) / constant, math.exp(loss - last) / constant
    slope = leaving - entering
    return loss, slope, max(slope**2 - leaving * first_slope + entering * last_slope, 1e-12)


@in_place
def row_terms(family: int, link: int, eta: float, y: float, m: float, dispersion: float) -> Row:
    """One row's loss, score and information."""
    if family in (code.WEIBULL, code.LOGNORMAL, code.LOGLOGISTIC):
        if m < 0:
            return _window_row(family, eta, y, -m, dispersion)
        return _survival_row(family, eta, y, m, dispersion)
    mu, rest, slope = inverse_link(link, eta)
    if family == code.GAUSSIAN:
        return (y - mu) ** 2 / 2, (y - mu) * slope, slope * slope
    if not mu > 0 or (family in (code.BINOMIAL, code.BETA_BINOMIAL) and not rest > 0):
        return math.inf, 0.0, 0.0
    relative = slope / mu
    if family == code.GAMMA:
        return y / mu - 1 - math.log(y / mu), (y / mu - 1) * relative, relative**2
    if family == code.POISSON:
        return mu - y * math.log(mu), (y - mu) * relative, mu * relative**2
    if family == code.QUASI_POISSON:  # half the deviance, from which a scale can be read
        loss = y * _below_tangent(mu / y, (mu - y) / y) if y > 0 else mu
        return loss, (y - mu) * relative, mu * relative**2
    if family == code.TRUNCATED_POISSON:
        mean = mu / -math.expm1(-mu)
        variance = mean * (1 + mu - mean) if mu > 1e-5 else mu / 2
        loss = mu - (y - 1) * math.log(mu) - math.log(mean)
        return loss, (y - mean) * relative, variance * relative**2
    if family == code.BINOMIAL:
        loss = -y * math.log(mu) - (m - y) * math.log(rest)
        return loss, y * relative - (m - y) * slope / rest, m * relative * slope / rest
    if family == code.NEGATIVE_BINOMIAL:
        kappa, excess = 1 / dispersion, mu * dispersion
        if y < LARGE_COUNT:
            loss = (y + kappa) * math.log1p(excess) - y * math.log(mu) - log_rising(y, kappa)
        else:
            loss = _large_count_loss(y, mu, kappa)
        return loss, (y - mu) * relative / (1 + excess), mu * relative**2 / (1 + excess)
    h = 2e-4  # central differences spare the beta-binomial its polygamma functions
    loss = beta_binomial_loss(link, eta, y, m, dispersion)
    up = beta_binomial_loss(link, eta + h, y, m, dispersion)
    down = beta_binomial_loss(link, eta - h, y, m, dispersion)
    return loss, (down - up) / (2 * h), max((up - 2 * loss + down) / h**2, 1e-6 * slope)


@in_place
def is_canonical(problem: Problem) -> bool:
    """Whether the information equals the loss's curvature, and no dispersion enters."""
    family, link = problem.family, problem.link
    return (
        (family == code.POISSON and link == code.LOG)
        or (family == code.BINOMIAL and link == code.LOGIT)
        or (family == code.GAUSSIAN and link == code.IDENTITY)
    )


@in_place
def evaluate(problem: Problem, eta: Floats, extra: float, score: Floats, weight: Floats) -> float:
    """The loss at `eta` and log dispersion `extra`. Fills each row's score and information."""
    y, m, w = problem.y, problem.m, problem.w
    total = 0.0
    if not is_canonical(problem):
        dispersion = math.exp(extra)
        for i in range(y.size):
            loss, slope, curve = row_terms(
                problem.family, problem.link, eta[i], y[i], m[i], dispersion
            )
            if problem.entry.size and problem.entry[i] > -code.LONG_AGO:
                lived = _survival_row(problem.family, eta[i], problem.entry[i], 0.0, dispersion)
                loss, slope, curve = loss - lived[0], slope - lived[1], max(curve - lived[2], 1e-12)
            total += w[i] * loss
            score[i], weight[i] = w[i] * slope, w[i] * curve
    elif problem.family == code.POISSON:
        for i in range(y.size):
            mu = exp(eta[i])
            total += w[i] * (mu - y[i] * eta[i])
            score[i], weight[i] = w[i] * (y[i] - mu), w[i] * mu
    elif problem.family == code.BINOMIAL:
        for i in range(y.size):
            odds = exp(-abs(eta[i]))
            likelier = 1 / (1 + odds)
            mu = likelier if eta[i] > 0 else odds * likelier
            total += w[i] * (m[i] * (max(eta[i], 0.0) + log1p_unit(odds)) - y[i] * eta[i])
            score[i], weight[i] = w[i] * (y[i] - m[i] * mu), w[i] * m[i] * odds * likelier**2
    else:
        for i in range(y.size):
            total += w[i] * (y[i] - eta[i]) ** 2 / 2
            score[i], weight[i] = w[i] * (y[i] - eta[i]), w[i]
    return total


@in_place
def criterion(problem: Problem, loss: float) -> float:
    """Minus twice the log-likelihood, less constants, with an unknown scale profiled out."""
    if not problem.kind.scaled:
        return 2 * loss
    if problem.known > 0:
        return 2 * loss / problem.known
    n, loss = problem.y.size, max(loss, 1e-300)
    if problem.family != code.GAMMA:
        return n * math.log(loss)
    shape = min(n / (2 * loss), 1e12)
    return 2 * n * (shape - shape * math.log(shape) + math.lgamma(shape))
