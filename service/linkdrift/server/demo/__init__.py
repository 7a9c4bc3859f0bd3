"""What `linkdrift demo` simulates, and how it is fed to the service."""
