"""A smooth trend under bursts and jumps, by Kalman filter and by particles."""
