"""Reading tables: bytes to cells (`formats`), and cells to records (`records`)."""
