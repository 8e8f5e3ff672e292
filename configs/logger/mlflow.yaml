# An MLflow run for each cell. It needs the extra `mlflow`.
_target_: psrnet.experiment.running.tracking.MlflowTracker
experiment: psrnet  # MLflow's name for the group of runs
tracking_uri: null  # null: $MLFLOW_TRACKING_URI, else the file mlflow.db in out
