"""The classes of models and kernels, by the names under which saved fits know them."""

DEFINED: dict[str, type] = {}


class Registered:
    """Defining a subclass enters it in `DEFINED`. A later one of the same name takes its place."""

    def __init_subclass__(cls) -> None:
        DEFINED[class_name(cls)] = cls


def class_name(kind: type) -> str:
    """Return the name of a built-in class, or that of a user's together with its module."""
    return kind.__name__ if is_built_in(kind) else f"{kind.__module__}.{kind.__name__}"


def is_built_in(kind: type) -> bool:
    return kind.__module__.startswith("svmc.")
