"""What a table is a composition of: which columns are parts, which rows are units, and its gaps."""
