"""`simulator-ppo` and `simulator-dqn`, which train under wrappers; and the stock agents, which use none.

The first two train on 512 copies, with the SOAP optimiser (arXiv:2409.11321). With no discount on the line,
they look ten times as far ahead as the longest wait that could pay. In benchmarks/ablation.toml, even
sampling and finishing jobs bought the most, and random starts and centring nothing.
"""
