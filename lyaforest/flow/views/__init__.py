"""From the views of a quasar, on any pixels, to one sightline on uniform ones."""
