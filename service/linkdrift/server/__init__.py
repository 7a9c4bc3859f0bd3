"""The running process: start and stop, logs, TLS, the container's chores and the demo."""
