"""From the episodes of single series, and the findings of checks, to symptoms. `triage` makes alarms of those."""
