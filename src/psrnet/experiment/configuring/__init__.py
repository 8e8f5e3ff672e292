"""From a command line to the settings of each run, and from those to its model, data and trainer."""
