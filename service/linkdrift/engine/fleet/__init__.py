"""The stage that sees across devices: cables, and the loss on them. A cluster runs one for all its partitions."""
