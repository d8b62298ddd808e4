"""Measure the figures of the README and the manual, and write them into those pages.

It needs the `peers` extra. Nothing else may run beside the timed parts. Each case's rows are kept
under a hash of svmc's source, so a stopped run goes on, and changed code is measured afresh.
"""

import os
import re
from pathlib import Path

from experiments.common import parser
from experiments.evidence.measuring import PARTS, ROOT, TIMED, rows_of, source_hash
from svmc.support.files import write_text


def with_passage(page: str, name: str, passage: str) -> str:
    """Replace whatever stands between `<!-- evidence: NAME -->` and the next `<!-- end -->`."""
    marked = rf"(<!-- evidence: {name} -->\n).*?(<!-- end -->)"
    return re.sub(marked, lambda x: f"{x[1]}{passage.strip()}\n{x[2]}", page, flags=re.DOTALL)


def main() -> None:
    options = parser(__doc__)
    options.add_argument("data", type=Path, help="the folder with the real panels")
    options.add_argument("--parts", nargs="+", default=list(PARTS), choices=PARTS)
    options.add_argument("--workers", type=int, default=2, help="for the parts that are not timed")
    arguments = options.parse_args()
    if not arguments.data.is_dir():
        options.error(f"there is no folder {arguments.data}")
    kept = ROOT / "runs/evidence" / source_hash()
    kept.mkdir(parents=True, exist_ok=True)
    for part in arguments.parts:
        workers = 1 if part in TIMED else arguments.workers
        threads = max(len(os.sched_getaffinity(0)) // workers, 1)
        os.environ["OMP_NUM_THREADS"] = str(threads)  # for each worker's libraries
        for name, passage in (
            PARTS[part].passages(rows_of(part, arguments.data, kept, workers)).items()
        ):
            print(passage, flush=True)
            for page in (ROOT / "README.md", ROOT / "docs/performance.md"):
                write_text(page, with_passage(page.read_text("utf-8"), name, passage))


if __name__ == "__main__":
    main()
