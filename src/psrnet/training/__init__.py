"""What gradient descent needs round a model: batches, optimisers, schedules and a quiet trainer."""
