"""Whether to believe it: certificates, cross-checks, simulation, studies and benchmarks."""
