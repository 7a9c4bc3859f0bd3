"""The deterministic state machine: commands in, scores and alarms out."""
