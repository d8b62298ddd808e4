"""When flows change: the contrast of two fits, and the phases of a whole panel."""
