"""The paper's procedure on any panel: choose the scales, then the kernel, then K for each period.

The scales and the kernel are chosen with K = 2, by held-out elpd per observation over all pairs of
successive periods.
"""

import itertools
from functools import cache

import pandas as pd

import svmc
from experiments.common import add_budget, budget, markdown, parser
from svmc.gp.kernels import Kernel
from svmc.results.scores import Score, rank


def procedure(panel: svmc.Panel, omegas: list, sigmas: list, Ks: list, options: dict) -> str:
    pairs = {f"{a}-{b}": panel.moves(a, b).split(0.1) for a, b in itertools.pairwise(panel.periods)}

    @cache
    def evaluate(pair: str, kernel: Kernel, K: int) -> tuple[Score, float]:
        train, test = pairs[pair]
        fit = svmc.fit(svmc.SvMc(K, kernel), train, **options)
        return fit.score(test), fit.summary()["r_hat"].max()

    def choose(kernels: list[Kernel]) -> tuple[Kernel, pd.DataFrame]:
        held, rows = sum(len(test) for _, test in pairs.values()), []
        for kernel in kernels:
            scores, rhats = zip(*(evaluate(pair, kernel, 2) for pair in pairs), strict=True)
            rows.append((kernel, sum(score.elpd for score in scores) / held, round(max(rhats), 2)))
        table = pd.DataFrame(rows, columns=["kernel", "elpd a move", "largest R-hat"])
        table = table.sort_values("elpd a move", ascending=False)
        return table["kernel"].iloc[0], table

    best, scales = choose(
        list(itertools.starmap(svmc.SquaredExponential, itertools.product(omegas, sigmas)))
    )
    best, families = choose([best, *(svmc.Matern(s, best.omega, best.sigma) for s in (1.5, 2.5))])
    components = []
    for pair in pairs:
        table = rank({K: evaluate(pair, best, K)[0] for K in Ks}).rename_axis("K")
        table["R-hat"] = [evaluate(pair, best, K)[1] for K in table.index]
        components.append(table.drop(columns="se").round(2).reset_index().assign(periods=pair))
    by_period = pd.concat(components).set_index("periods").reset_index()
    return "\n".join(map(markdown, (scales, families, by_period)))


def main(argv: list[str] | None = None) -> None:
    options = parser(__doc__)
    options.add_argument("path")
    options.add_argument("--unit", required=True)
    options.add_argument("--period", required=True)
    options.add_argument("--merge", type=int, nargs="+")
    options.add_argument("--omega", type=float, nargs="+", default=[0.1, 0.2, 0.5])
    options.add_argument("--sigma", type=float, nargs="+", default=[0.5, 1.0])
    options.add_argument("--K", type=int, nargs="+", default=[1, 2, 3])
    add_budget(options)
    arguments = options.parse_args(argv)
    panel = svmc.read_panel(arguments.path, unit=arguments.unit, period=arguments.period)
    panel = panel.merge(arguments.merge) if arguments.merge else panel
    grid = (arguments.omega[:2], arguments.sigma[:1], arguments.K[:2])
    grid = grid if arguments.quick else (arguments.omega, arguments.sigma, arguments.K)
    print(procedure(panel, *grid, budget(arguments)))


if __name__ == "__main__":
    main()
