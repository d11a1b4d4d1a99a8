"""AC power flow on a radial grid, at a cost linear in the number of buses.

The voltages solve Y V = conj(S / V). On a tree, eliminating the leaves first factors Y without
fill-in, so each round of that fixed point is one sweep up the tree and one down. Y may hold
anything: transformers with taps and phase shifts, shunts, line charging.

Several cases are solved side by side, in lanes, so that the innermost loops vectorise. Lanes share
no arithmetic and each stops by itself, so a case gets the same bits alone as in any company.
"""

from typing import Any, NamedTuple

import numpy as np

from mes_envs.physics._jit import inlined, jit

_TOLERANCE_PU = 2e-7
_MAX_ROUNDS = 300
# The planes of the room: real and imaginary parts of voltage, injection and current by node and
# lane, and three rows of bookkeeping.
_VR, _VI, _SR, _SI, _CR, _CI, _BOOKS = range(7)
_CASE, _CHANGE, _LEAST = range(3)


class Grid(NamedTuple):
    """Node 0 is the slack, and a parent comes before its children. All is in per unit."""

    parent: np.ndarray
    up: np.ndarray  # the share of a node's current that its parent receives
    down: np.ndarray  # the share of the parent's voltage that the node receives
    impedance: np.ndarray  # the node's own voltage for each unit of its current
    injection: np.ndarray  # of the net's own loads and generators
    start: np.ndarray  # the voltages to iterate from, the slack's included
    port_node: np.ndarray
    port_injection: np.ndarray  # for each kW drawn at a port
    bus_node: np.ndarray  # the node of each bus that is reported


def factor(admittance: Any, parent: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """`up`, `down` and `impedance` of a grid, from its sparse admittance matrix in node order."""
    pivot = admittance.diagonal().astype(complex)
    up, down = np.zeros_like(pivot), np.zeros_like(pivot)
    for node in range(len(parent) - 1, 0, -1):
        up[node] = -admittance[parent[node], node] / pivot[node]
        down[node] = -admittance[node, parent[node]] / pivot[node]
        pivot[parent[node]] += up[node] * admittance[node, parent[node]]
    pivot[0] = 1.0
    return up, down, 1 / pivot


@jit
def room_for(grid: Grid, lanes: int) -> np.ndarray:
    """Working memory for this many cases at once."""
    return np.zeros((7, max(len(grid.parent), 3), lanes))


@inlined
def load(grid: Grid, load_kw: np.ndarray, room: np.ndarray, lane: int) -> None:
    """Put a case into a lane."""
    for node in range(len(grid.parent)):
        room[_VR, node, lane], room[_VI, node, lane] = grid.start[node].real, grid.start[node].imag
        own = grid.injection[node]
        room[_SR, node, lane], room[_SI, node, lane] = own.real, own.imag
    for port in range(len(load_kw)):
        room[_SR, grid.port_node[port], lane] += grid.port_injection[port].real * load_kw[port]
        room[_SI, grid.port_node[port], lane] += grid.port_injection[port].imag * load_kw[port]
    room[_BOOKS, _CASE, lane], room[_BOOKS, _LEAST, lane] = lane, np.inf


@inlined
def _round(grid: Grid, room: np.ndarray, lanes: int) -> None:
    """New voltages from the old, and each lane's largest squared change."""
    nodes: Any = np.uint64(len(grid.parent))  # unsigned indices need no check for wrapping
    for node in range(nodes):
        for k in range(np.uint64(lanes)):
            vr, vi, sr, si = (
                room[_VR, node, k],
                room[_VI, node, k],
                room[_SR, node, k],
                room[_SI, node, k],
            )
            scale = 1 / (vr * vr + vi * vi)
            room[_CR, node, k], room[_CI, node, k] = (
                scale * (sr * vr + si * vi),
                scale * (sr * vi - si * vr),
            )
    for back in range(np.uint64(1), nodes):
        node = nodes - back
        parent, up = np.uint64(grid.parent[node]), grid.up[node]
        for k in range(np.uint64(lanes)):
            cr, ci = room[_CR, node, k], room[_CI, node, k]
            room[_CR, parent, k] += up.real * cr - up.imag * ci
            room[_CI, parent, k] += up.real * ci + up.imag * cr
    for k in range(np.uint64(lanes)):
        room[_BOOKS, _CHANGE, k] = 0.0
    for node in range(np.uint64(1), nodes):
        parent, down, z = np.uint64(grid.parent[node]), grid.down[node], grid.impedance[node]
        for k in range(np.uint64(lanes)):
            cr, ci, pr, pi = (
                room[_CR, node, k],
                room[_CI, node, k],
                room[_VR, parent, k],
                room[_VI, parent, k],
            )
            vr = (z.real * cr - z.imag * ci) + (down.real * pr - down.imag * pi)
            vi = (z.real * ci + z.imag * cr) + (down.real * pi + down.imag * pr)
            dr, di = vr - room[_VR, node, k], vi - room[_VI, node, k]
            room[_BOOKS, _CHANGE, k] = max(room[_BOOKS, _CHANGE, k], dr * dr + di * di)
            room[_VR, node, k], room[_VI, node, k] = vr, vi


@inlined
def iterate(grid: Grid, room: np.ndarray, lanes: int, number: int, magnitudes: np.ndarray) -> int:
    """Round `number` of the first `lanes` cases. Returns how many go on, moved to the front.

    A case that ends gets its row of `magnitudes`: each bus's voltage, or zeros for a collapse.
    """
    _round(grid, room, lanes)
    left = lanes
    for k in range(lanes - 1, -1, -1):
        change, least = np.sqrt(room[_BOOKS, _CHANGE, k]), room[_BOOKS, _LEAST, k]
        # Changes shrink geometrically, so their ratio tells how much error is left.
        ratio = change / least if number else 0.9
        solved = change * ratio <= _TOLERANCE_PU * (1 - ratio)
        if not solved and ratio < 2 and number < _MAX_ROUNDS:
            room[_BOOKS, _LEAST, k] = min(least, change)
            continue
        case = int(room[_BOOKS, _CASE, k])
        for bus in range(len(grid.bus_node)):
            vr, vi = room[_VR, grid.bus_node[bus], k], room[_VI, grid.bus_node[bus], k]
            square = vr * vr + vi * vi
            magnitudes[case, bus] = np.sqrt(square) if solved and square < np.inf else 0.0
        left -= 1
        if k < left:
            for plane in range(_CR):
                for node in range(len(grid.parent)):
                    room[plane, node, k] = room[plane, node, left]
            for book in range(3):
                room[_BOOKS, book, k] = room[_BOOKS, book, left]
    return left


def voltages(grid: Grid, current: np.ndarray, slack: complex) -> np.ndarray:
    """The linear part alone: the voltages that given injected currents cause."""
    current, voltage = current.copy(), np.full(len(current), slack)
    for node in range(len(current) - 1, 0, -1):
        current[grid.parent[node]] += grid.up[node] * current[node]
    for node in range(1, len(current)):
        voltage[node] = (
            grid.impedance[node] * current[node] + grid.down[node] * voltage[grid.parent[node]]
        )
    return voltage
