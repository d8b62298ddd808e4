"""From cells to records: where a table has its units, periods, parts and amounts."""
