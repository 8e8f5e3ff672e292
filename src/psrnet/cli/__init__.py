"""The command line. Modules import their heavy dependencies only when they run."""
