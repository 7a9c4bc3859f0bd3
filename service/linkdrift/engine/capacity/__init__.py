"""Each link's daily peaks, kept up as points arrive, and the table of which links fill first."""
