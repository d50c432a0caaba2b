"""From raw band powers to estimates: adding up, solving, and the covariance."""
