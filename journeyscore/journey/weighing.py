"""The bookkeeping of importance sampling from a mixture over contexts. A new context comes after the known ones."""

import math

import numpy as np

from journeyscore.arrays import Floats, Ints, brief_kernel

# A context's importance ratio is shrunk to the overall one as if by this many draws.
_RATIO_PRIOR_DRAWS = 4.0


@brief_kernel
def deal_contexts(known: Floats, new: Floats, positions: Floats) -> tuple[Floats, Ints, float, bool]:
    """From log weights [C, G] and [1, G]: the shares [C + 1, G], and the context at each of `positions` [pairs, G].

    Also a new context's largest share in a global draw, and whether any position fell to it.
    """
    count = len(known)
    shares, component = np.empty((count + 1, known.shape[1])), np.zeros(positions.shape, np.int64)
    largest_new, any_new = 0.0, False
    for lane in range(known.shape[1]):
        peak = new[0, lane]
        for c in range(count):
            peak = max(peak, known[c, lane])
        total = 0.0
        for c in range(count + 1):
            shares[c, lane] = math.exp((known[c, lane] if c < count else new[0, lane]) - peak)
            total += shares[c, lane]
        reached = 0.0
        for c in range(count):
            shares[c, lane] /= total
            reached += shares[c, lane]
            for pair in range(len(positions)):
                component[pair, lane] += reached < positions[pair, lane]
                any_new |= component[pair, lane] == count
        shares[count, lane] /= total
        largest_new = max(largest_new, shares[count, lane])
    return shares, component, largest_new, any_new


@brief_kernel
def weigh_draws(exact: Floats, expanded: Floats, component: Ints, shares: Floats) -> tuple[Floats, Floats]:
    """The weights of draws [R], given their two log-likelihoods and contexts, and the contexts' probabilities.

    Weights are truncated at √R times their mean (Ionides, 2008), so that no one draw decides. A context's
    probability is its closed form times its mean importance ratio, so that a rare one's is not 0.
    """
    count = len(exact)
    weights, peak, total, kept = np.empty(count), -math.inf, 0.0, 0.0
    for r in range(count):
        peak = max(peak, exact[r] - expanded[r])
    for r in range(count):
        weights[r] = math.exp(max(exact[r] - expanded[r] - peak, -200.0))
        total += weights[r]
    for r in range(count):
        weights[r] = min(weights[r], total / math.sqrt(count))
        kept += weights[r]

    contexts, draws = np.zeros(len(shares)), np.zeros(len(shares))
    for r in range(count):
        weights[r] /= kept
        contexts[component[r]] += weights[r] * count
        draws[component[r]] += 1
    total = 0.0
    for c in range(len(shares)):
        closed_form = 0.0
        for lane in range(shares.shape[1]):
            closed_form += shares[c, lane]
        contexts[c] = closed_form * (contexts[c] + _RATIO_PRIOR_DRAWS) / (draws[c] + _RATIO_PRIOR_DRAWS)
        total += contexts[c]
    for c in range(len(shares)):
        contexts[c] /= total
    return weights, contexts
