"""On a machine with a card: check the posterior against the CPU's, and time fits beside NumPyro.

Every fit has a fresh process and a time limit, so the whole takes under eight minutes. The figures
go to --output as they come. The status is 1 if a check fails; a timing never fails it.
"""

import json
import multiprocessing
import os
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import svmc
from experiments import agreement
from experiments.cases import case
from experiments.common import parser


class Timing(NamedTuple):
    """Of case B's model. A length of `None` is svmc's default."""

    moves: int
    chains: int
    warmup: int | None
    draws: int | None
    peers_warmup: int
    peers_draws: int


class Scope(NamedTuple):
    device: str
    models: tuple[str, ...]  # whose posteriors are checked. The first is resumed too.
    timings: dict[str, Timing]
    for_checks: float  # seconds. The checks run at once.
    for_all: float


FULL = Scope(
    device="gpu",
    models=("SvM-c", "SvM-a", "Flow"),
    timings={
        "B, 64 chains": Timing(2000, 64, None, 200, 400, 200),
        "E": Timing(20_000, 4, None, None, 400, 500),
        "a million moves": Timing(1_000_000, 4, 200, 200, 200, 200),
    },
    for_checks=170,
    for_all=460,
)
TINY = Scope("cpu", ("SvM-a",), {"tiny": Timing(60, 2, 25, 25, 25, 25)}, 600, 1200)


def within(seconds: float, work: Callable, *arguments: Any) -> Any:
    """Return what the work gives in a fresh process, or `None` if it is not done in time."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            found = pool.apply_async(work, arguments).get(max(seconds, 0))
        except multiprocessing.TimeoutError:
            return None
        pool.close()
        pool.join()
    return found


def check_posterior(name: str, device: str) -> dict:
    model, data = agreement.problem(name)
    options: dict = {"draws": 500, "progress": False}
    with ThreadPoolExecutor() as pool:
        on_cpu = pool.submit(svmc.fit, model, data, device="cpu", seed=1, **options)
        fit = svmc.fit(model, data, device=device, chain_method="vmap", **options)
    z = agreement.largest_z(fit, on_cpu.result())
    return {"passed": z < agreement.LIMIT, "largest z": z, "devices": fit.record["devices"]}


def resumable(name: str, device: str, checkpoint: Path | None, stop: bool) -> Any:
    """Return the draws of a short fit, unless it is to `stop` after its first window."""
    from svmc.inference.mcmc import run

    def interrupted(state: run.Run, *arguments: Any, advance: Callable = run.advance) -> run.Run:
        if stop and state.warmed:
            raise InterruptedError
        return advance(state, *arguments)

    options: dict = {"warmup": 75, "draws": 50, "device": device, "chain_method": "vmap"}
    with (
        patch.object(run, "advance", interrupted),
        patch("svmc.inference.mcmc.checkpoint.INTERVAL", 0),
    ):
        try:
            return svmc.fit(*agreement.problem(name), checkpoint=checkpoint, **options).summary()
        except InterruptedError:
            return None


def check_resume(name: str, device: str, seconds: float) -> dict:
    """Each of the three runs compiles for itself, as a job that is queued again would."""
    ends = time.monotonic() + seconds

    def fit(checkpoint: Path | None, stop: bool) -> Any:
        return within(ends - time.monotonic(), resumable, name, device, checkpoint, stop)

    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor() as pool:
        unbroken, path = pool.submit(fit, None, stop=False), Path(folder, "run.npz")
        fit(path, stop=True)
        was_saved, resumed = path.exists(), fit(path, stop=False)
    if resumed is None or unbroken.result() is None:
        return {"passed": False, "why": f"not done in {seconds} s"}
    return {"passed": was_saved and resumed.equals(unbroken.result())}


def time_svmc(timing: Timing, device: str) -> dict:
    from experiments.timed_fits import ess_of

    lengths = {"chains": timing.chains, "warmup": timing.warmup, "draws": timing.draws}
    fit = svmc.fit(*case("B", timing.moves), device=device, chain_method="vmap", **lengths)
    start = {name: x[0, -1] for name, x in fit.sampled.trace.params.items()}
    found = {"seconds": fit.record["seconds"], "ess": ess_of(fit), "status": fit.status}
    return found | {"start": (fit.sampled.bases, start)}


def time_peer(timing: Timing, device: str, bases: tuple, start: dict) -> dict:
    from experiments.peers.nuts import numpyro_nuts

    lengths = timing.chains, timing.peers_warmup, timing.peers_draws
    return numpyro_nuts(*case("B", timing.moves), bases, start, device, *lengths)


def compare_speed(timing: Timing, device: str, seconds: float) -> dict:
    ends = time.monotonic() + seconds
    if (ours := within(0.6 * seconds, time_svmc, timing, device)) is None:
        return {"svmc": f"not done in {0.6 * seconds:.0f} s"}
    left = ends - time.monotonic()
    if (peer := within(left, time_peer, timing, device, *ours.pop("start"))) is None:
        return {"svmc": ours, "NumPyro": f"not done in {left:.0f} s"}
    ratio = ours["ess"] / ours["seconds"] / (peer["ess"] / peer["seconds"])
    return {"svmc": ours, "NumPyro": peer, "times its effective draws a second": ratio}


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--tiny", action="store_true", help="try the check itself, on the CPU")
    options.add_argument("--output", type=Path, default=Path("runs/gpu-check.json"))
    arguments, began = options.parse_args(), time.monotonic()
    device, models, timings, for_checks, for_all = TINY if arguments.tiny else FULL
    os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"  # since the checks share the card
    figures: dict[str, Any] = {}

    def note(name: str, found: dict) -> None:
        print(f"{name}: {found}", flush=True)
        figures[name] = found
        arguments.output.parent.mkdir(parents=True, exist_ok=True)
        arguments.output.write_text(json.dumps(figures, indent=2) + "\n")

    with ThreadPoolExecutor(len(models) + 1) as pool:
        checks = {x: pool.submit(within, for_checks, check_posterior, x, device) for x in models}
        checks["resume"] = pool.submit(check_resume, models[0], device, for_checks)
        for name, check in checks.items():
            note(name, check.result() or {"passed": False, "why": f"not done in {for_checks} s"})
    passed = all(found["passed"] for found in figures.values())
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    for done, (name, timing) in enumerate(timings.items()):
        seconds = (began + for_all - time.monotonic()) / (len(timings) - done)
        note(name, compare_speed(timing, device, seconds))
    sys.exit(0 if passed else 1)


if __name__ == "__main__":
    try:
        main()
    except svmc.InputError as error:
        sys.exit(str(error))
