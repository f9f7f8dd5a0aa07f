"""The IEEE 39-bus system through a fault, simulated by andes."""

import logging
from typing import NamedTuple

import numpy as np

from secure_tracking.arrays import Array
from secure_tracking.errors import InputError
from secure_tracking.models.generator import Generator, Inputs

SCAN_PERIOD = 0.02  # s
# Between two scans, so that none falls on a jump of the voltage.
FAULT_START, FAULT_END = 0.51, 0.61


class Machine(NamedTuple):
    """One generator, per unit of its own rating."""

    generator: Generator
    start: Array
    inputs: list[Inputs]  # at each scan, from time 0
    angles: Array  # its rotor's in the simulation, whose model has two more states


def simulate_fault(scans: int) -> list[Machine]:
    try:
        import andes
    except ImportError as error:
        raise InputError("The grid study needs andes. Run `pip install 'secure_tracking[grid]'`.") from error
    # It warns of the case's subtransient reactances, which the four-state model does not use.
    logging.getLogger("andes").setLevel(logging.ERROR)
    system = andes.load(andes.get_case("ieee39/ieee39_full.xlsx"), setup=False, no_output=True, default_config=True)
    system.add("Fault", {"bus": 16, "tf": FAULT_START, "tc": FAULT_END})
    system.setup()
    settings = system.TDS.config
    settings.tf, settings.tstep, settings.no_tqdm = scans * SCAN_PERIOD, SCAN_PERIOD / 2, 1
    if not (system.PFlow.run() and system.TDS.run()):
        raise InputError("andes could not simulate the fault. Install its version 2.0.")
    model, series, times = system.GENROU, system.dae.ts, SCAN_PERIOD * np.arange(scans + 1)

    def sampled(table: Array, name: str, index: int) -> Array:
        return np.interp(times, series.t, table[:, getattr(model, name).a[index]])

    machines = []
    for index in range(model.n):
        # andes keeps everything on the system's base.
        rating = model.Sn.v[index] / system.config.mva
        M, D, td, tq, frequency = (float(getattr(model, name).v[index]) for name in ("M", "D", "Td10", "Tq10", "fn"))
        xd, xq, xd1, xq1 = (float(getattr(model, name).v[index] * rating) for name in ("xd", "xq", "xd1", "xq1"))
        generator = Generator(M / 2 / rating, xd, xq, xd1, xq1, td, tq, frequency, D / rating)
        V, theta, Tm, Efd, P, Q = (sampled(series.y, name, index) for name in ("v", "a", "tm", "vf", "Pe", "Qe"))
        start, rest = generator.steady_state(V[0], theta[0], P[0] / rating, Q[0] / rating)
        # The four-state model has no stator resistance, so it rests at a slightly different torque and field.
        columns = V, theta, rest.torque + (Tm - Tm[0]) / rating, rest.field + Efd - Efd[0]
        inputs = [Inputs(*row) for row in np.column_stack(columns).tolist()]
        machines.append(Machine(generator, start, inputs, sampled(series.x, "delta", index)))
    return machines
