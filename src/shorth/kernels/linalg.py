"""Linear algebra on chosen columns, at sizes where a call to BLAS costs more than the work.

`cols[:k]` lists the columns in use. Factors are lower triangular.
"""

import math

from shorth.arrays import Floats, Ints
from shorth.kernels.jit import in_place

ALIASED = 1e-12  # a column with less of its variance left than this adds nothing


@in_place
def add_product(xt: Floats, cols: Ints, k: int, beta: Floats, out: Floats) -> None:
    """out += X beta, with beta indexed by column."""
    whole = k - k % 4
    for j in range(0, whole, 4):
        a, b, c, d = cols[j], cols[j + 1], cols[j + 2], cols[j + 3]
        ba, bb, bc, bd = beta[a], beta[b], beta[c], beta[d]
        for i in range(out.size):
            out[i] += ba * xt[a, i] + bb * xt[b, i] + bc * xt[c, i] + bd * xt[d, i]
    for j in range(whole, k):
        a = cols[j]
        ba = beta[a]
        for i in range(out.size):
            out[i] += ba * xt[a, i]


@in_place
def cross_product(xt: Floats, cols: Ints, k: int, v: Floats, out: Floats) -> None:
    """out[:k] = X'v, four columns at a time."""
    for j in range(0, k, 4):
        j1, j2, j3 = min(j + 1, k - 1), min(j + 2, k - 1), min(j + 3, k - 1)
        a, b, c, d = cols[j], cols[j1], cols[j2], cols[j3]
        sa = sb = sc = sd = 0.0
        for i in range(v.size):
            sa += v[i] * xt[a, i]
            sb += v[i] * xt[b, i]
            sc += v[i] * xt[c, i]
            sd += v[i] * xt[d, i]
        out[j], out[j1], out[j2], out[j3] = sa, sb, sc, sd


@in_place
def gram(xt: Floats, cols: Ints, k: int, w: Floats, out: Floats) -> None:
    """The lower triangle of X'WX, in blocks of two rows by four columns."""
    for r in range(0, k, 2):
        r1 = min(r + 1, k - 1)
        u, v = cols[r], cols[r1]
        for j in range(0, r1 + 1, 4):
            j1, j2, j3 = min(j + 1, k - 1), min(j + 2, k - 1), min(j + 3, k - 1)
            a, b, c, d = cols[j], cols[j1], cols[j2], cols[j3]
            ua = ub = uc = ud = va = vb = vc = vd = 0.0
            for i in range(w.size):
                wu, wv = w[i] * xt[u, i], w[i] * xt[v, i]
                ua += wu * xt[a, i]
                ub += wu * xt[b, i]
                uc += wu * xt[c, i]
                ud += wu * xt[d, i]
                va += wv * xt[a, i]
                vb += wv * xt[b, i]
                vc += wv * xt[c, i]
                vd += wv * xt[d, i]
            out[r, j], out[r, j1], out[r, j2], out[r, j3] = ua, ub, uc, ud
            out[r1, j], out[r1, j1], out[r1, j2], out[r1, j3] = va, vb, vc, vd


@in_place
def factor_row(a: Floats, i: int) -> None:
    """Extend a Cholesky factor by row i. An aliased column gets an infinite pivot,
    which pins its coefficient wherever the factor is used."""
    rest = a[i, i]
    for j in range(i):
        total = 0.0
        for h in range(j):
            total += a[i, h] * a[j, h]
        a[i, j] = (a[i, j] - total) / a[j, j]
        rest -= a[i, j] * a[i, j]
    a[i, i] = math.sqrt(rest) if rest > ALIASED * a[i, i] else math.inf


@in_place
def cholesky(a: Floats, k: int) -> None:
    """Replace the lower triangle by its Cholesky factor, with pivots as in `factor_row`."""
    for j in range(k):
        total = 0.0
        for h in range(j):
            total += a[j, h] * a[j, h]
        rest = a[j, j] - total
        a[j, j] = math.sqrt(rest) if rest > ALIASED * a[j, j] else math.inf
        scale = 1 / a[j, j]
        for i in range(j + 1, k):
            total = 0.0
            for h in range(j):
                total += a[i, h] * a[j, h]
            a[i, j] = (a[i, j] - total) * scale


@in_place
def solve(factor: Floats, k: int, b: Floats) -> float:
    """Replace b by H⁻¹b, given the factor of H. Returns b'H⁻¹b."""
    form = 0.0
    for i in range(k):
        scale = 1 / factor[i, i]
        total = 0.0
        for j in range(i):
            total += factor[i, j] * b[j]
        b[i] = (b[i] - total) * scale
        form += b[i] * b[i]
    for i in range(k - 1, -1, -1):
        value = b[i] * (1 / factor[i, i])
        b[i] = value
        for j in range(i):
            b[j] -= value * factor[i, j]
    return form


@in_place
def inverse_diagonal(factor: Floats, k: int, inverse: Floats, out: Floats) -> None:
    """The diagonal of H⁻¹. The factor's inverse is left, transposed, in `inverse`."""
    for j in range(k):
        out[j] = 0.0
    for i in range(k):
        scale = 1 / factor[i, i]
        for j in range(i):
            row, column = factor[i, j:], inverse[j, j:]
            total = 0.0
            for h in range(i - j):
                total += row[h] * column[h]
            inverse[j, i] = -total * scale
            out[j] += inverse[j, i] ** 2
        inverse[i, i] = scale
        out[i] += scale * scale


@in_place
def delete_from_factor(factor: Floats, k: int, gone: int) -> None:
    """Remove one variable from a Cholesky factor, by Givens rotations."""
    for i in range(gone, k - 1):
        for j in range(i + 2):
            factor[i, j] = factor[i + 1, j]
    for j in range(gone, k - 1):
        length = math.sqrt(factor[j, j] ** 2 + factor[j, j + 1] ** 2)
        c, s = factor[j, j] / length, factor[j, j + 1] / length
        for i in range(j, k - 1):
            left, right = factor[i, j], factor[i, j + 1]
            factor[i, j], factor[i, j + 1] = c * left + s * right, c * right - s * left
