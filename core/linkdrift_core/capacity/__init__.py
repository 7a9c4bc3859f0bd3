"""When a link fills: its daily 95th percentiles (`days`), their trend (`trend`), and the range of days (`fill`)."""
