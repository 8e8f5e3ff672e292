# The model's own: Adam, or AdamW for the encoder. The rate is model.learning_rate.
weight_decay: null  # null: the model's own
