"""ChangeFinder: outlier and change scores from two stages of a forgetting AR model."""
