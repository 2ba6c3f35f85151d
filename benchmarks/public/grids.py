"""Optimal power flow on MATPOWER's case files."""

from __future__ import annotations

import gzip
import re
from pathlib import Path
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import scipy.sparse as sp


def network(path: Path) -> SimpleNamespace:
    """A case in per-unit values.

    The flow into end e of a branch is V[near] conj(own V[near] + other V[far]).
    """
    text = re.sub(r"%.*", "", gzip.decompress(path.read_bytes()).decode())

    def table(key: str) -> np.ndarray:
        body = re.findall(rf"mpc\.{key}\s*=\s*\[(.*?)\]", text, re.S)[0]
        return np.array([line.split() for line in body.replace(";", "").splitlines() if line.strip()], float)

    base = float(re.findall(r"mpc\.baseMVA\s*=\s*([\d.]+)", text)[0])
    bus, gen, cost, branch = map(table, ("bus", "gen", "gencost", "branch"))
    gen, cost, branch = gen[gen[:, 7] > 0], cost[gen[:, 7] > 0], branch[branch[:, 10] > 0]
    order = np.argsort(bus[:, 0])
    start, end, at = (
        order[np.searchsorted(bus[order, 0], ids)] for ids in (branch[:, 0], branch[:, 1], gen[:, 0])
    )
    series, charge = 1 / (branch[:, 2] + 1j * branch[:, 3]), 0.5j * branch[:, 4]
    tap = np.where(branch[:, 8] == 0, 1, branch[:, 8]) * np.exp(1j * np.radians(branch[:, 9]))
    return SimpleNamespace(
        n=len(bus),
        reference=int(np.argmax(bus[:, 1] == 3)),
        vmin=bus[:, 12],
        vmax=bus[:, 11],
        demand=(bus[:, 2] + 1j * bus[:, 3]) / base,
        shunt=(bus[:, 4] + 1j * bus[:, 5]) / base,
        at=at,
        pmin=gen[:, 9] / base,
        pmax=gen[:, 8] / base,
        qmin=gen[:, 4] / base,
        qmax=gen[:, 3] / base,
        c2=cost[:, 4] * base**2,
        c1=cost[:, 5] * base,
        c0=cost[:, 6].sum(),
        near=np.r_[start, end],
        far=np.r_[end, start],
        rate=np.tile(branch[:, 5], 2) / base,
        own=np.r_[(series + charge) / abs(tap) ** 2, series + charge],
        other=np.r_[-series / tap.conj(), -series / tap],
    )


def ac_model(path: Path) -> cp.Problem:
    """The nonconvex model in CVXPY, with the usual flat start. The limits on angles are left out."""
    g = network(path)
    e, f, p, q, pg, qg = (cp.Variable(k) for k in (g.n, g.n, len(g.near), len(g.near), len(g.at), len(g.at)))
    ends, units = (
        sp.csr_array((np.ones(len(k)), (k, np.arange(len(k)))), shape=(g.n, len(k))) for k in (g.near, g.at)
    )
    rows = np.tile(np.arange(len(g.near)), 2)
    Y = sp.csr_array((np.r_[g.own, g.other], (rows, np.r_[g.near, g.far])), shape=(len(g.near), g.n))
    real, imaginary, size = Y.real @ e - Y.imag @ f, Y.imag @ e + Y.real @ f, cp.square(e) + cp.square(f)
    constraints = [
        p == cp.multiply(e[g.near], real) + cp.multiply(f[g.near], imaginary),
        q == cp.multiply(f[g.near], real) - cp.multiply(e[g.near], imaginary),
        units @ pg - g.demand.real == ends @ p + cp.multiply(g.shunt.real, size),
        units @ qg - g.demand.imag == ends @ q - cp.multiply(g.shunt.imag, size),
        cp.square(p) + cp.square(q) <= g.rate**2,
        size >= g.vmin**2,
        size <= g.vmax**2,
        f[g.reference] == 0,
        pg >= g.pmin,
        pg <= g.pmax,
        qg >= g.qmin,
        qg <= g.qmax,
    ]
    e.value, f.value, p.value, q.value = np.ones(g.n), np.zeros(g.n), np.zeros(p.size), np.zeros(q.size)
    pg.value, qg.value = (g.pmin + g.pmax) / 2, (g.qmin + g.qmax) / 2
    return cp.Problem(cp.Minimize(g.c2 @ cp.square(pg) + g.c1 @ pg + g.c0), constraints)
