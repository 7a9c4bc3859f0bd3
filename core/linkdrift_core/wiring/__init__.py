"""What follows from the physics of a network: which ports face each other or share a load, and what must add up."""
