"""What talks to other servers: a linkdrift service, a Prometheus, and the receivers of notifications."""
