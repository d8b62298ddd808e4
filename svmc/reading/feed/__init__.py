"""A feed: the rows that some units have so far for the period after a panel's last."""
