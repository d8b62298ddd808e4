"""From a command's words to the settings of each job, as plain dicts."""

import copy
import itertools
import json
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from fnmatch import fnmatch
from functools import cache
from pathlib import Path
from typing import Any

import hydra
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from svmc.cli import overrides, targets
from svmc.cli.process import log
from svmc.support.errors import InputError
from svmc.support.messages import suggestion

Config = dict[str, Any]

_PACKAGE = Path(__file__).resolve().parents[1]
CONFIGS = _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent / "configs"
GROUPS = ("data", "model", "kernel", "sampler")
FIXED = ("name", "_target_")  # a group's choice sets these
MOST_JOBS = 10_000
LAUNCHER_WORD = re.compile(r"[+~]*hydra[./]")


@contextmanager
def hydra_session() -> Iterator[None]:
    with hydra.initialize_config_dir(str(CONFIGS), version_base="1.3"):
        yield


def options(group: str) -> list[str]:
    return sorted(path.stem for path in (CONFIGS / group).glob("*.yaml"))


def is_forecast(config: Config) -> bool:
    return "horizon" in config


def flatten(config: Config) -> Config:
    """Values by the keys that set them: `model` is the group's choice, `model.K` a value in it."""
    flat: Config = {}
    for key, value in config.items():
        if key in GROUPS and isinstance(value, dict):
            flat |= {key: value["name"]} if "name" in value else {}
            flat |= {f"{key}.{k}": v for k, v in value.items() if k not in FIXED}
        else:
            flat[key] = value
    join = flat.pop("data.join", {})
    return flat | {f"data.join.{key}": value for key, value in join.items()}


def canonical(value: Any) -> str:
    """Text that is equal for equal settings, with 1.0 the same as 1."""

    def number(text: str) -> float:
        return int(real) if (real := float(text)).is_integer() else real

    return json.dumps(json.loads(json.dumps(value), parse_float=number))


def compose(command: str, words: Sequence[str], sweep: bool = False) -> list[Config]:
    """The distinct configs that the words ask for.

    A job ignores a key that only another choice of the group has, such as K for a model with one
    component. That lets a sweep cross any models with any settings.
    """
    known = flatten(_as_dict(_defaults(command, ())))
    axes, pairs = {}, [overrides.split(word) for word in words]
    own = _keys_of_targets(dict(pairs), sweep) if "model" in known else []
    for key, text in pairs:
        if key not in known and key not in own:
            _check_key(command, key, own)
        if key in GROUPS:
            axes[key] = _choices(key, text, sweep)
        else:
            axes[key] = overrides.values(key, text, sweep)
    combinations = list(itertools.islice(itertools.product(*axes.values()), MOST_JOBS + 1))
    if len(combinations) > MOST_JOBS:
        raise InputError(f"A sweep may have at most {MOST_JOBS:,} jobs.")
    configs = [_one(command, dict(zip(axes, each, strict=True))) for each in combinations]
    used = {key for config in configs for key, value in flatten(config).items()}
    used.add(targets.KEY)
    used -= set() if any(config.get("kernel") for config in configs) else {"kernel"}
    for key in (key for key in axes if key not in used):
        if key.startswith("data."):
            raise InputError(f"{key} does not apply to data={configs[0]['data']['name']}.")
        log.warning("%s is ignored: the chosen model and kernel have no use for it.", key)
    return list({canonical(config): config for config in configs}.values())


@cache
def _defaults(command: str, choices: tuple[str, ...]) -> DictConfig:
    with hydra_session():
        return hydra.compose(command, list(choices))


def _as_dict(config: DictConfig) -> Any:
    return OmegaConf.to_container(config, resolve=True)


def _one(command: str, settings: Config) -> Config:
    choices = tuple(f"{group}={settings[group]}" for group in GROUPS if group in settings)
    config = copy.deepcopy(_defaults(command, choices))
    if targets.KEY in settings:
        _put_target(config, settings)
    keys = flatten(_as_dict(config)).keys() - GROUPS
    try:
        for key in keys & settings.keys():
            OmegaConf.update(config, key, settings[key], merge=False)
        resolved = _as_dict(config)
    except OmegaConfBaseException as error:
        raise InputError(
            f"Cannot read {error.full_key}: {str(error).splitlines()[0]}. ${{...}} stands for "
            r"another key; for the characters themselves, write \${ inside single quotes."
        ) from None
    for key, value in flatten(resolved).items():
        if key in ("report", "overwrite", "kernel.learn") and not isinstance(value, bool):
            raise InputError(f"{key} must be true or false, not {value!r}.")
    return resolved


def _keys_of_targets(texts: dict[str, str], sweep: bool) -> list[str]:
    """Return the keys for the arguments of the classes that `model._target_` names."""
    if targets.KEY not in texts:
        return []
    if "model" in texts:
        raise InputError(f"Give model or {targets.KEY}, which takes svmc.SvMa and the others too.")
    named = overrides.values(targets.KEY, texts[targets.KEY], sweep)
    arguments = {name for target in named for name in targets.arguments(target)} - {"kernel"}
    return [targets.KEY, *(f"model.{name}" for name in sorted(arguments))]


def _put_target(config: DictConfig, settings: Config) -> None:
    """The model is named by its class. It keeps its own kernel, unless a key speaks of that."""
    target = settings[targets.KEY]
    arguments = targets.arguments(target)
    if taken := set(arguments) & set(FIXED):
        raise InputError(f"On the command line, {target} cannot have the argument {taken.pop()!r}.")
    if "kernel" not in arguments or not any(key.partition(".")[0] == "kernel" for key in settings):
        config.kernel = None
    arguments.pop("kernel", None)
    with open_dict(config):
        config.model = {"name": target, "_target_": target, **arguments}


def _choices(group: str, text: str, sweep: bool) -> list[str]:
    known = options(group)
    if text.startswith("glob(") and sweep:
        text = ",".join(name for name in known if fnmatch(name, text[5:-1])) or text
    asked = overrides.values(group, text, sweep) if text.isascii() else [text]
    for name in asked:
        if name not in known:
            hint = (
                f" For a file, write data.path={name}." if group == "data" and "." in text else ""
            )
            raise InputError(
                f"There is no {group} {name!r}.{hint or suggestion(name, known)} "
                f"The choices are {', '.join(known)}."
            )
    return asked


def _check_key(command: str, key: str, own: list[str]) -> None:
    """Refuse a key that no choice of any group has."""
    keys = dict.fromkeys(own) | flatten(_as_dict(_defaults(command, ())))
    for group in [group for group in GROUPS if group in keys]:
        for name in options(group):
            keys |= flatten(_as_dict(_defaults(command, (f"{group}={name}",))))
            if key in keys:
                return
    last = key.rpartition(".")[2].casefold()
    elsewhere = [each for each in keys if each.casefold().endswith(f".{last}")]
    hint = f" Did you mean {elsewhere[0]!r}?" if elsewhere else suggestion(key, keys)
    raise InputError(f"There is no key {key!r}.{hint} `svmc {command} --help` lists them.")
