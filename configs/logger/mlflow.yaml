# An MLflow run for each cell. It needs the extra `mlflow`.
_target_: psrnet.experiment.running.tracking.MlflowTracker
experiment: null  # null: $MLFLOW_EXPERIMENT_NAME or $MLFLOW_EXPERIMENT_ID, else psrnet
tracking_uri: null  # null: $MLFLOW_TRACKING_URI, else the file mlflow.db in out
