"""The wording and limits of `svmc.tables.messages`, for the layers that check users' names."""

from svmc.tables.messages import MAX_BYTES, MAX_PARTS, counted, find, listing, quote, suggestion

__all__ = ["MAX_BYTES", "MAX_PARTS", "counted", "find", "listing", "quote", "suggestion"]
