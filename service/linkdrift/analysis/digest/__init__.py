"""The digest: what happened in a period, gathered from the alarms, the ports, the capacity table and the bills."""
