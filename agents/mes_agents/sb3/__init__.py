"""SAC, TD3, DDPG and PPO from Stable-Baselines3. Their hyperparameters are the TOML files."""
