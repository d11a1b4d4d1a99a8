"""The arrays that the compiled step reads: a site's structure, and the numbers of one hour."""

from enum import auto
from typing import NamedTuple

import numpy as np

from mes_envs.core.columns import Columns
from mes_envs.hub.simplex import Sparsity

NONE = -1  # in place of an index


class Info(Columns):
    """The infos of every site. Its flows, levels and prices follow them."""

    profit = auto()
    cost = auto()
    trade_bill = auto()  # purchases less sales
    peak_bill = auto()
    running_bill = auto()  # running costs, wear, starts and dumping
    carbon_bill = auto()
    unserved_bill = auto()  # unserved load, and shortfalls
    storage_credit = auto()
    emissions_kg = auto()


class InfoSource(Columns):
    """The index of an info, and that of the number from which it is taken."""

    info = auto()
    source = auto()


class Store(Columns):
    """A store's indices. `charge` and `discharge` are columns of the hour's program."""

    action = auto()
    charge = auto()
    discharge = auto()
    level_info = auto()


class StoreValue(Columns):
    """A store's numbers. Only the usable part of its content, above `min_kwh`, is its state."""

    power_kw = auto()
    usable_kwh = auto()
    min_kwh = auto()
    initial_usable_kwh = auto()
    efficiency = auto()
    loss_per_hour = auto()
    final_value = auto()


class Unit(Columns):
    """The indices and counts of a source or converter that has commitment, a ramp or a minimum.

    Its rated flow is the sum of two columns of the hour's program: the `firm` part up to its
    set-point, and the `flexible` part above it. It has `count` machines, from `first_machine`.
    """

    on_action = auto()
    output_action = auto()
    firm = auto()
    flexible = auto()
    first_machine = auto()
    count = auto()
    min_up_hours = auto()
    min_down_hours = auto()
    initially_on = auto()
    on_info = auto()


class UnitValue(Columns):
    """Its numbers. `usual_kw` is the set-point of the action 0."""

    machine_kw = auto()
    available = auto()
    min_load = auto()
    min_output_kw = auto()
    ramp_kw = auto()
    start_cost = auto()
    usual_kw = auto()


class Threshold(Columns):
    """The action above which a machine runs: if it is running, and if it has to start."""

    running = auto()
    stopped = auto()


class Trade(Columns):
    """A market's indices. Purchases are `within_limit` or `above_limit`, which are columns."""

    limit_action = auto()
    within_limit = auto()
    above_limit = auto()
    sale = auto()
    billing_hours = auto()
    peak_info = auto()


class TradeValue(Columns):
    """A market's numbers. `usual_limit_kw` is the purchase limit of the action 0."""

    max_buy_kw = auto()
    max_sell_kw = auto()
    peak_price = auto()
    min_billed_kw = auto()
    usual_limit_kw = auto()
    scale_kw = auto()


class General(Columns):
    """The numbers that belong to no device."""

    baseline_profit = auto()
    money_per_reward = auto()
    carbon_tax = auto()
    shortfall_price = auto()


class Structure(NamedTuple):
    """What is the same in every hour and on every table: whole numbers only.

    Attributes:
        sparsity: Of the hour's program. Its first rows are the carriers' balances.
        stores, units, trades: A row for each, with the columns of `Store`, `Unit` and `Trade`.
        bills: For each column of the program, the info that its price is added to.
        flows: Pairs of an info and an entry of the matrix, whose flow is added to that info.
        copies: Pairs of an info and the place of a number that is copied to it.
        piece_rows: The row of each piece of a curve. Its right side counts the machines on it.
        modes: Each way to put machines on the pieces, as (modes, pieces).
        mode_machines: As (modes, units): the running machines that a mode needs, or `NONE`.
    """

    sparsity: Sparsity
    stores: np.ndarray
    units: np.ndarray
    trades: np.ndarray
    bills: np.ndarray
    flows: np.ndarray
    copies: np.ndarray
    piece_rows: np.ndarray
    modes: np.ndarray
    mode_machines: np.ndarray


class Numbers(NamedTuple):
    """The numbers of one hour, as views of `flat`. Outside the step, hours are a leading axis.

    Attributes:
        flat: All of them.
        entries: Of the program's matrix, in kW for each unit of a column.
        price, emission_kg, violation_kw: What a unit of each column costs, emits and adds to
            `info["cost"]`.
        steering: Added to each column's price in the program, but not paid.
        high: The upper bound of each column.
        right: Each row's right side. For a carrier, that is its load.
        stores, units, trades, thresholds, general: With the columns of `StoreValue`, `UnitValue`,
            `TradeValue`, `Threshold` and `General`.
        basis, inverse: Where the solver starts: the optimum under the action 0.
    """

    flat: np.ndarray
    entries: np.ndarray
    price: np.ndarray
    emission_kg: np.ndarray
    violation_kw: np.ndarray
    steering: np.ndarray
    high: np.ndarray
    right: np.ndarray
    stores: np.ndarray
    units: np.ndarray
    trades: np.ndarray
    thresholds: np.ndarray
    general: np.ndarray
    basis: np.ndarray
    inverse: np.ndarray


Shapes = dict[str, tuple[int, ...]]  # of each of the `Numbers` but `flat`, in their order


def numbers_in(flat: np.ndarray, shapes: Shapes) -> Numbers:
    """Name the parts of an array whose last axis holds an hour's numbers."""
    ends = np.cumsum([np.prod(shape, dtype=int) for shape in shapes.values()])
    parts = np.split(flat, ends[:-1], axis=-1)
    leading = flat.shape[:-1]
    return Numbers(
        flat, *(part.reshape(leading + s) for part, s in zip(parts, shapes.values(), strict=True))
    )


def places(shapes: Shapes) -> Numbers:
    """Each number's place in `flat`."""
    return numbers_in(np.arange(sum(np.prod(s, dtype=int) for s in shapes.values())), shapes)


class Episodes(NamedTuple):
    """All that happens whatever the agent does.

    Attributes:
        constants: An hour's `Numbers.flat`, of which those that never change are right.
        varying: The places of the others.
        hours: Their values, as (episodes, hours, varying).
        observations: The entries that no action changes, as (episodes, hours + 1, entries).
    """

    constants: np.ndarray
    varying: np.ndarray
    hours: np.ndarray
    observations: np.ndarray


class State(NamedTuple):
    """The running episodes. Each array has a row for each environment.

    Attributes:
        episode, clock: The episode's index, and the hours played.
        usable_kwh: Each store's content above its minimum.
        is_on, locked_hours: For each machine, whether it runs, and how long it must stay so.
        ramp_from_kw: Each unit's last set-point above its minimum load. NaN leaves the next free.
        billed_kw: Each market's peak so far in its billing period.
        load_kw: Loads that replace the data's in the coming hour, where they are not NaN. A site
            that supplies others has a column for each carrier, and any other site has none.
    """

    episode: np.ndarray
    clock: np.ndarray
    usable_kwh: np.ndarray
    is_on: np.ndarray
    locked_hours: np.ndarray
    ramp_from_kw: np.ndarray
    billed_kw: np.ndarray
    load_kw: np.ndarray
