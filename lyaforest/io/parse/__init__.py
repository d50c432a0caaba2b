"""From bytes to named arrays: what the formats share."""
