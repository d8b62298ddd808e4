"""Hydra's launchers, given numbered jobs whose settings are already composed."""

import shutil
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.core.plugins import Plugins
from hydra.errors import HydraException
from hydra.experimental.callback import Callback
from hydra.types import HydraContext
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from svmc.cli.allotment import Allotment
from svmc.cli.config import MOST_JOBS, hydra_session, options
from svmc.cli.overrides import split
from svmc.support.errors import InputError
from svmc.support.messages import suggestion

NAMES = ("basic", "joblib", "submitit_local", "submitit_slurm", *options("hydra/launcher"))


class Launcher:
    """The launcher that `words`, all overrides of Hydra's own keys, choose and set."""

    def __init__(self, root: Path, words: Sequence[str]) -> None:
        for key in (split(word)[0] for word in words):
            if key.startswith(("hydra/sweeper", "hydra.sweep", "hydra.run")):
                raise InputError(f"{key} has no effect here. Use output=DIR, and key=a,b to sweep.")
        folder = QuotedString(str(root.absolute()).replace("${", r"\${"), Quote.single)
        self.words = [*words, f"hydra.sweep.dir={folder.with_quotes()}"]
        with hydra_session():
            self.settings = self._compose().hydra.launcher
        self.slurm = self.settings._target_.endswith("SlurmLauncher")
        self.allotment = Allotment.of(self.settings)
        if self.slurm and not shutil.which("sbatch"):
            raise InputError(
                "This machine has no sbatch, so it cannot submit to Slurm. "
                "hydra/launcher=joblib uses its own cores."
            )

    def most_at_once(self) -> int:
        """How many jobs one launch may have."""
        if not self.slurm:
            return MOST_JOBS
        from svmc.cli import slurm

        return slurm.largest_array()

    def launch(self, work: Callable[[int], None], count: int) -> str | None:
        """Call `work` with each number below `count`. Return the launcher's error, if any."""
        if not self.slurm:
            return self._launch(work, count)
        from svmc.cli import slurm

        slurm.outwait_suspensions()
        folder = self.settings.submitit_folder
        earlier = slurm.submitted(folder)
        if (error := self._launch(work, count)) is not None:
            # Hydra returns at the first job that died, while the rest are running.
            slurm.wait(folder, slurm.submitted(folder) - earlier)
        return error

    def _launch(self, work: Callable[[int], None], count: int) -> str | None:
        # joblib says this when it replaces an idle worker whose compiled code has piled up.
        warnings.filterwarnings("ignore", "A worker stopped while some jobs were given")
        with hydra_session():
            config, loader = self._compose(), GlobalHydra.instance().config_loader()
            if self.slurm and (cores := self.settings.cpus_per_task):
                # From Slurm 22.05 to 23.11, srun does not inherit the job's --cpus-per-task.
                passed_on = f"export SRUN_CPUS_PER_TASK={cores}"
                config.hydra.launcher.setup = [passed_on, *(self.settings.setup or [])]
            try:
                context = HydraContext(loader, Callback())  # type: ignore[arg-type]
                Plugins.instance().instantiate_launcher(
                    hydra_context=context, task_function=partial(_task, work), config=config
                ).launch([[]] * count, initial_job_idx=0)
            except Exception as error:  # each launcher has its own
                return str(error).strip() or repr(error)
        return None

    def _compose(self) -> DictConfig:
        choice = [word for word in self.words if split(word)[0] == "hydra/launcher"]
        if choice and (name := split(choice[-1])[1]) not in NAMES:
            raise InputError(
                f"There is no launcher {name!r}.{suggestion(name, NAMES)} "
                f"The choices are {', '.join(NAMES)}."
            )
        try:
            config = hydra.compose("fit", self.words, return_hydra_config=True)
            OmegaConf.to_container(config.hydra.launcher, resolve=True)
        except (HydraException, OmegaConfBaseException) as error:
            known = hydra.compose("fit", choice, return_hydra_config=True).hydra.launcher
            keys = [f"hydra.launcher.{key}" for key in known if key != "_target_"]
            for key in (split(word)[0] for word in self.words):
                if key.startswith("hydra.launcher.") and ".".join(key.split(".")[:3]) not in keys:
                    hint = (
                        suggestion(key, keys) or " Choose one first, as in hydra/launcher=joblib."
                    )
                    raise InputError(f"This launcher has no key {key!r}.{hint}") from None
            lines = [
                str(each).splitlines()[0].rstrip(".")
                for each in (error, error.__cause__)
                if str(each or "")
            ]
            raise InputError(f"Cannot set up the launcher: {'. '.join(lines)}") from None
        return config


def _task(work: Callable[[int], None], _: DictConfig) -> None:
    work(HydraConfig.get().job.num)
