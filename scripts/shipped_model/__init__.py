"""From a run of `experiment=shipped` to the file that ships."""
