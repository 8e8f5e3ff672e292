# Arguments of Lightning's Trainer; add others with +trainer.NAME=VALUE, such as num_nodes,
# and for a GPU deterministic (warn, true, false) and tf32 (true, false).
max_epochs: null      # null: the model's own, which is 20 but for psr_timed (24), spline_mlp (40), spline_pairwise (15)
accelerator: auto     # or cpu, cuda, mps
devices: 1            # a number, a list, -1 or auto
precision: 32-true    # or bf16-mixed, 16-mixed
compile: false        # torch.compile the training step
