"""The partition function of a spin glass from dimod sample sets, beside the exact value."""

import dimod
from dwave.samplers import SimulatedAnnealingSampler, TreeDecompositionSampler

import mmstream_dimod

BETA = 0.5

bqm = dimod.generators.ran_r(1, 14, seed=1)
annealer = SimulatedAnnealingSampler()

accumulator = None
for seed in range(3):
    # Held at one temperature, the annealer is a Markov chain, and each read is a run of its own.
    # Its default Metropolis updates never reach equilibrium on some graphs, such as a ring.
    reads = annealer.sample(
        bqm, num_reads=1000, seed=seed, beta_range=(BETA, BETA), num_sweeps=200, proposal_acceptance_criteria="Gibbs"
    )
    accumulator = mmstream_dimod.from_sampleset(reads, beta=BETA, bqm=bqm, accumulator=accumulator)

print(accumulator.estimate())
print(f"exact         {TreeDecompositionSampler().sample(bqm, beta=BETA).info['log_partition_function']:.4f}")

print("\nWith its default schedule the annealer does not draw at that temperature:")
print(mmstream_dimod.from_sampleset(annealer.sample(bqm, num_reads=200, seed=0), beta=BETA).estimate())
