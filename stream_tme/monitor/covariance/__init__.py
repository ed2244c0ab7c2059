"""From a fit to the published shape, and the changes of its edges."""
