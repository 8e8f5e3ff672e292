# Every run keeps history.csv and metrics.json.
_target_: psrnet.experiment.running.tracking.Tracker
