"""From bytes to a table of cells under their headings, for each format of file."""
