# Arguments of Lightning's Trainer; add others with +trainer.NAME=VALUE.
max_epochs: null      # null: the model's own
accelerator: auto
devices: 1
precision: 32-true    # or bf16-mixed, 16-mixed
compile: false        # torch.compile the training step
