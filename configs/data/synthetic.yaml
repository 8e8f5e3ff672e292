_target_: psrnet.datasets.synthetic.Synthetic
n_people: 12
n_days: 2
records_per_day: 2
duration_s: 30      # from 100 s, within_record takes 100 + 25 beats as in the paper
fs: 500
n_leads: 1          # 1 (I), 3 (Frank) or 12
noise_mv: 0.04
drift: 0.2          # change between days, as a share of the difference between people
ectopic_rate: 0.02
seed: 0
