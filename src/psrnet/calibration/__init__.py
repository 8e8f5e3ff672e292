"""From a false match rate to a score threshold."""
