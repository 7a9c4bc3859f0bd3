"""From the episodes of single series to alarms, one for each symptom."""
