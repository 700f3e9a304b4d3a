namespace Zbo;

/// <summary>The follower's own solver. It returns y for x; an entry that is not finite, or lies outside y's box, reports a failure.</summary>
/// <param name="x">The leader's variables.</param>
/// <param name="warmStart">The answer to an x nearby, or at first the problem's start.</param>
/// <param name="seed">As for an <see cref="Objective"/>.</param>
public delegate IEnumerable<double> FollowerSolver(ReadOnlySpan<double> x, ReadOnlySpan<double> warmStart, int seed);

/// <summary>A solver that is awaited. The vectors are copies, which it may keep.</summary>
public delegate Task<double[]> AsyncFollowerSolver(ReadOnlyMemory<double> x, ReadOnlyMemory<double> warmStart, int seed, CancellationToken cancellation);

/// <summary>Answers of the follower's solver that are no y.</summary>
public static class FollowerAnswer
{
    /// <summary>The follower has no answer at this x. The x is ruled out, and the call counts as no failure.</summary>
    public static double[] Infeasible => [Core.Ledger.ruledOut];
}

/// <summary>Which of the follower's best answers the leader gets.</summary>
public enum TieRule
{
    /// <summary>The best for the leader.</summary>
    Optimistic,

    /// <summary>The worst for the leader, so that ψ is what the leader is sure of.</summary>
    Pessimistic,
}

/// <summary>How the follower is stated.</summary>
public enum FollowerKind
{
    /// <summary>By its cost, which Zbo minimises.</summary>
    Cost,

    /// <summary>By its solver alone. The lower cost is never asked for.</summary>
    Solver,

    /// <summary>By its solver and its cost, which takes the fewest solves.</summary>
    Both,
}
