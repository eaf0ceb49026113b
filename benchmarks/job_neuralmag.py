"""NeuralMag's side of `run_gradient.py`, for the Python of an environment that has NeuralMag.

It takes its settings in JSON, and prints its result in JSON. The S-state is relaxed once and kept.
"""

import json
import os
import sys
import time
from pathlib import Path

os.environ |= {"NM_BACKEND": "jax", "NM_DEVICE": "cpu", "NM_DTYPE": "float64"}

import jax
import neuralmag as nm
import numpy as np
from neuralmag.solvers.demag_extrapolation import ExtrapolatedDemagLLGSolver
from scipy.constants import mu_0

jax.config.update("jax_enable_x64", True)
MS = 8e5

settings = json.loads(sys.argv[1])
cells = round(500 / settings["h"]), round(125 / settings["h"])
state = nm.State(nm.Mesh(cells, (500e-9 / cells[0], 125e-9 / cells[1], 3e-9)))
state.material.Ms = nm.CellFunction(state).fill(MS)
state.material.A, state.material.alpha = 1.3e-11, 0.02
state.m = nm.VectorFunction(state).fill(
    np.divide((1, 0.25, 0.1), np.hypot(1, 0.0725**0.5)).tolist()
)
nm.ExchangeField().register(state, "exchange")
nm.DemagField().register(state, "demag")
if not (kept := Path(settings["folder"]) / f"s_state_{settings['h']:g}.npy").exists():
    nm.TotalField("exchange", "demag").register(state)
    nm.LLGSolver(state, rtol=1e-8, atol=1e-8).relax(tol=1e6)  # rad/s: a torque of 1e-5 Ms
    np.save(kept, state.m.tensor)
state.m.tensor = state.tensor(np.load(kept))
field = nm.VectorFunction(state).fill([-24.6e-3 / mu_0, 4.3e-3 / mu_0, 0.0])
nm.ExternalField(field).register(state, "external")
nm.TotalField("exchange", "demag", "external").register(state)
tol, times = settings["tol"], state.tensor([0.0, settings["until"]])
nm.TotalField("exchange", "external").register(state, "local")
scheme = ExtrapolatedDemagLLGSolver if settings["extrapolates"] else nm.LLGSolver
solver = scheme(state, parameters=["material__Ms"], rtol=tol, atol=tol, max_steps=20_000)
trapezoid = np.outer(*(np.r_[0.5, np.ones(count - 1), 0.5] / count for count in cells))


def mean_my(Ms: jax.Array) -> jax.Array:
    return (solver.solve(times, Ms).ys[-1, ..., 1] * trapezoid).sum()


Ms = state.material.Ms.tensor
started = time.perf_counter()
compiled = jax.jit(jax.value_and_grad(mean_my)).lower(Ms).compile()
compiling_s, started, cpu = time.perf_counter() - started, time.perf_counter(), time.process_time()
value, gradient = jax.block_until_ready(compiled(Ms))
result = {"gradient_s": time.perf_counter() - started, "cpu_s": time.process_time() - cpu}
result |= {"compiling_s": compiling_s, "values": gradient.size}
print(json.dumps(result | {"my": float(value), "slope": MS * float(gradient.sum())}))
