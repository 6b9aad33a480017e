"""The warnings: each says what is wrong and what to do."""

NO_DRAWS = "There are no draws yet. Feed the accumulator states and their log masses."
ALL_SKIPPED = (
    "Every draw so far has log mass -inf. Start the sampler at a possible state, or check the log mass function."
)
NO_REPEATS = (
    "No state has been drawn twice, so Z has a lower bound and no upper one. Draw more; if the distribution is "
    "too spread out for repeats, sample a mixture that reaches a colder temperature or a known total."
)
MAYBE_CONTINUOUS = "If the states are real-valued parameters, they will never repeat: say continuous=True."
FEW_DRAWS = "There are too few draws for the error bar to be trusted. Draw more."
ONE_STATE = (
    "Only one state has been seen, so a stuck sampler cannot be told from a distribution with one state. "
    "Check that the sampler moves."
)
NO_RECAPTURES = (
    "No state was drawn again long after it was first seen, so Z has a lower bound and no upper one. Run longer. "
    "If the draws were sorted, pass them in their original order, or as counts if they are independent."
)
TOO_SHORT = (
    "The run is too short for its autocorrelation, so neither the estimate nor its error can be trusted. "
    "Run several times longer, or use moves that mix faster."
)
SHORT_CHAINS = (
    "The chains follow one another and each is too short to drop its burn-in. "
    "Run fewer and longer chains, or pass the draws step by step across all chains."
)
DRIFT = (
    "log p is still drifting half-way through the run, so the chains are not in equilibrium. "
    "Run longer, and keep the target fixed: annealed or sorted draws cannot be used."
)
NO_PLATEAU = (
    "The estimate keeps rising with the gap between sighting and recapture, so the chains still remember where "
    "they were. Run several times longer, or use moves that mix faster."
)
CHAINS_DISAGREE = (
    "The chains disagree by more than their own fluctuations, so some are trapped or not yet in equilibrium. "
    "Look for stuck chains, add moves that cross between modes, or run longer."
)
NEVER_MEET = (
    "The chains return to their own states far more than to each other's, so they are in separate modes and "
    "the weights of those are unknown. Add moves that cross between modes, or run longer."
)
UNEVEN = (
    "States of like mass are not visited alike, so the sampler is not drawing in proportion to the masses. "
    "Look for modes that it does not cross between, or for a proposal that breaks detailed balance."
)
OVERDISPERSED = (
    "The counts scatter more around the masses than independent draws do. If they come from a Markov chain, pass "
    "its draws in order; if they are its holding times, say draws='markov'."
)
UNDECIDED = (
    "There are too few draws to tell independent ones from a chain that has not yet left its start. "
    "Draw more, or say draws='independent' if they are."
)
SHUFFLED = (
    "States repeat more unevenly than independent draws do, yet the order is not that of a chain. Shuffled chains "
    "and resampled particles do this, and their copies look like repeats. Pass each draw once, in its original "
    "order; if that is what these are, say draws='markov'."
)
BELOW_SEEN = (
    "The estimate falls well below the mass already seen, so the sampler has only lately found, or seldom "
    "visits, states that matter. Run longer, and check that the log masses are those it samples from."
)
RUNS_DISAGREE = (
    "The merged runs disagree by more than their error bars. "
    "Check that they sample one distribution and that each has mixed."
)
RUNS_NEVER_MEET = (
    "The merged runs share far fewer states than they should, so they sample separate regions. "
    "Add moves that cross between modes, and check that the runs encode states alike."
)
REPLAYED = (
    "The draws after a resume or merge repeat the run's first draws, so they are counted twice and Z is too low. "
    "Start afresh, and on resuming skip the draws already saved or restore the random generator's state."
)
UNORDERED = (
    "Some draws came as counts, which have no order, and recapture needs one. "
    "Use method='ipw' if they are independent; if the counts are a chain's holding times, say draws='markov'."
)
DECLARED_MARKOV = (
    "This method assumes independent draws, and these are from a Markov chain, whose rejected moves look like "
    "repeats. Use method='recapture'."
)

ANCHORS_DISAGREE = (
    "The known total and the repeats give different values of Z. Check log_total, and that the mixture "
    "samples all of the anchor component."
)
UNEVEN_CELLS = (
    "The density may vary too much within the cells of the grid, so that a few huge weights decide the estimate. "
    "Reparametrise towards a rounder posterior, run longer, or use nested sampling."
)
ROUGH = (
    "log p differs too much between neighbouring points. Check that each point holds every sampled parameter, "
    "nuisance ones too, and that log p is the same function throughout the run. If so, the density is too rough "
    "for the grid: reparametrise, or use nested sampling."
)
EDGE = (
    "Draws avoid one side of their cells, as they do where the density ends at an edge, which biases log Z "
    "upward. Declare the edge with bounds, or reparametrise so that the support is a box."
)
NO_GRID = {
    "": "The run is still in the warm-up from which the grid is fitted. Run for some thousands of steps.",
    "flat": (
        "The recent draws do not fill the space, so no grid can be fitted. "
        "Check that the sampler moves, and leave out coordinates that are fixed or follow from the others."
    ),
    "whole": (
        "A coordinate takes only whole values, so it has masses and no density. "
        "List it in discrete=[...], or leave out continuous=True if all are so."
    ),
    "large": (
        "There are too many continuous dimensions for a draw ever to land in a cell seen before. "
        "Integrate some out, or use nested sampling or thermodynamic integration."
    ),
}


def few_repeats(repeats: float) -> str:
    return (
        f"The estimate rests on about {max(1, round(repeats))} independent repeats, too few to check it. "
        "Draw more: repeats grow as the square of the run's length."
    )


def correlated(cause: str) -> str:
    return (
        f"This method assumes independent draws, but {cause}. Use method='recapture' on draws in their original "
        "order; pass independent draws that were sorted as counts."
    )


def wrong_temperature(tilt: float) -> str:
    return (
        f"Heavy states are visited {'more' if tilt > 0 else 'less'} often than their masses say. Check the "
        "temperature and sign of the log masses, that the sampler is in equilibrium with them, and that a rejected "
        "move is passed on as another draw of the old state."
    )


def heavy_weights(component: int) -> str:
    return (
        f"The total of component {component} rests on a few huge weights, as a harmonic mean does, so its error "
        "bar is too small. Give that component, or ones near it, more weight in the mixture."
    )
