"""Groups of chains that disagree: finding them, weighing them, and the status of a run."""
